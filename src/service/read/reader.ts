import { STORE } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { KeyRead } from './key-read.js'
import { laneFor } from './part.js'
import { leastCertain, unreachableError } from './reading.js'
import type { KeyReadParts } from './key-read.js'
import type { Part } from './part.js'
import type { Reading } from './reading.js'
import type { Patience } from '../../network/routing/patience.js'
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
  async read (key: RecordKey, part: Part, operation: Operation, patience: Patience): Promise<Reading> {
    const read = new KeyRead(this.parts, key, part, { readsAhead: true, patience })
    const whole = await read.nextPage(operation)
    while (this.hasMore(read)) {
      const { copies, certainty, isAnswered, refused } = await read.nextPage(operation)
      whole.copies.push(...copies)
      whole.refused.push(...refused)
      Object.assign(whole, { certainty: leastCertain(whole.certainty, certainty), isAnswered })
    }
    return whole
  }

  /** For a writer, which goes on with the best that can be had now. It fails only if it has nothing to go on. */
  async readSlot (key: RecordKey, slot: Slot, operation: Operation): Promise<Copy | undefined> {
    const { copies, isAnswered } = await this.read(key, { slots: [slot] }, operation, 'brief')
    if (!isAnswered && copies.length === 0) throw unreachableError()
    return copies.find(({ record }) => record.slot === slot)
  }

  /** A page at a time, each under a deadline of its own. Nothing is held between pages. */
  async* pages (key: RecordKey, part: Part, options: OperationOptions, patience: Patience): AsyncGenerator<Reading> {
    const demand = { lane: laneFor(part) }
    const read = new KeyRead(this.parts, key, part, { readsAhead: false, patience })
    do yield await this.parts.operations.run(options, async operation => read.nextPage(operation), demand)
    while (this.hasMore(read))
  }

  private hasMore ({ isDone, slotsFound }: KeyRead): boolean {
    const { maxSlotsPerKey } = this.parts.limits
    if (isDone) return false
    if (slotsFound <= STORE.slotsForCopies * maxSlotsPerKey) return true
    const fault = `The replicas hold far more than ${maxSlotsPerKey} slots under the key (maxSlotsPerKey)`
    throw new DrsError('ERR_KEY_FULL', `${fault}; raise the limit here`)
  }
}
