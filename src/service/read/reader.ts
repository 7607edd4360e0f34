import { DrsError } from '../../common/errors.js'
import { KeyRead } from './key-read.js'
import type { KeyReadParts } from './key-read.js'
import type { Part } from './part.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot } from '../../record/verified.js'
import type { OperationOptions } from '../interface.js'
import type { Copy } from '../items.js'
import type { Operation } from '../operation.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'limits' | 'operations'>, KeyReadParts {}

/** Where every read of the network starts. It gives each slot's winner, hidden ones included. */
export class Reader {
  constructor (private readonly parts: Parts) {}

  /** All pages under one deadline. */
  async read (key: RecordKey, part: Part, operation: Operation): Promise<Copy[]> {
    const read = new KeyRead(this.parts, key, part, { readsAhead: true })
    const copies: Copy[] = []
    do copies.push(...await read.nextPage(operation))
    while (this.hasMore(read))
    return copies
  }

  async readSlot (key: RecordKey, slot: Slot, operation: Operation): Promise<Copy | undefined> {
    const copies = await this.read(key, { slots: [slot] }, operation)
    return copies.find(({ record }) => record.slot === slot)
  }

  /** A page at a time, each under a deadline of its own. Nothing is held between pages. */
  async* pages (key: RecordKey, part: Part, options: OperationOptions): AsyncGenerator<Copy[]> {
    const read = new KeyRead(this.parts, key, part, { readsAhead: false })
    do yield await this.parts.operations.run(options, async operation => read.nextPage(operation))
    while (this.hasMore(read))
  }

  private hasMore ({ isDone, slotsFound }: KeyRead): boolean {
    const { maxSlotsPerKey } = this.parts.limits
    if (isDone) return false
    // Replicas that are full may each hold other slots, but none holds more than the limit.
    if (slotsFound <= 2 * maxSlotsPerKey) return true
    const fault = `The replicas hold far more than ${maxSlotsPerKey} slots under the key (maxSlotsPerKey)`
    throw new DrsError('ERR_KEY_FULL', `${fault}; raise the limit here`)
  }
}
