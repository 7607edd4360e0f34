import { isOwnShortcoming, unreadableError } from '../../common/errors.js'
import { breathe } from '../../common/tasks.js'
import { WHOLE_KEYSPACE } from '../../common/zone.js'
import { isOccupied } from '../../store/live-index.js'
import { Candidates } from '../replica/candidates.js'
import { requestFor } from './part.js'
import type { Part } from './part.js'
import type { DrsError } from '../../common/errors.js'
import type { RecordKey } from '../../record/key.js'
import type { HeldRecord } from '../../record/result.js'
import type { Entry } from '../../store/layout.js'
import type { Revocations } from '../revoke/revocations.js'
import type { Uses } from '../shared.js'
import type { OwnRecords } from '../write/own-records.js'

interface Parts extends Uses<'policy' | 'signal' | 'store'> {
  ownRecords: OwnRecords
  revocations: Revocations
}

// Records verified before other work gets a turn.
const RECORDS_A_TURN = 64

/**
 * Reads this node's own store alone, a page at a time. It verifies each record, and leaves out deletions and what it
 * knows to be withdrawn. If today's limits or schemes refuse one, it fails once it has given all the others.
 */
export class LocalReader {
  constructor (private readonly parts: Parts) {}

  pagesOf (key: RecordKey, signal?: AbortSignal, part: Part = { maxDead: 0 }): AsyncGenerator<HeldRecord[]> {
    return this.read(new Candidates(this.parts.store, key.position, requestFor(part)).pages(), signal)
  }

  allPages (signal?: AbortSignal): AsyncGenerator<HeldRecord[]> {
    return this.read(this.parts.store.entriesIn(WHOLE_KEYSPACE), signal)
  }

  private async* read (pages: AsyncIterable<Entry[]>, signal?: AbortSignal): AsyncGenerator<HeldRecord[]> {
    const { ownRecords, policy, revocations, signal: stopped, store } = this.parts
    let refusal: DrsError | undefined
    const onRefused = (error: unknown): void => {
      if (isOwnShortcoming(error)) refusal ??= error
    }
    await ownRecords.allKept()
    for await (const entries of pages) {
      signal?.throwIfAborted()
      stopped.throwIfAborted()
      const page: HeldRecord[] = []
      for (const [index, entry] of entries.filter(isOccupied).entries()) {
        if (index % RECORDS_A_TURN === RECORDS_A_TURN - 1) await breathe()
        const held = await store.read(entry, onRefused)
        if (held != null && policy.allows(held.record)) page.push(held)
      }
      await revocations.recall(page.map(({ record }) => record))
      yield page.filter(({ record }) => !revocations.isWithdrawn(record))
    }
    if (refusal != null) throw unreadableError(refusal)
  }
}
