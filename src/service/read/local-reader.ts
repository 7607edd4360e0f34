import { WHOLE_KEYSPACE } from '../../common/zone.js'
import { Flag } from '../../store/layout.js'
import type { RecordKey } from '../../record/key.js'
import type { HeldRecord } from '../../record/result.js'
import type { Entry } from '../../store/layout.js'
import type { Uses } from '../shared.js'
import type { OwnRecords } from '../write/own-records.js'

interface Parts extends Uses<'policy' | 'signal' | 'store'> {
  ownRecords: OwnRecords
}

/** Reads this node's own store alone, a page at a time. It verifies each record, and leaves out deletions. */
export class LocalReader {
  constructor (private readonly parts: Parts) {}

  pagesOf (key: RecordKey, signal?: AbortSignal): AsyncGenerator<HeldRecord[]> {
    return this.read(this.parts.store.entriesOf(key.position), signal)
  }

  allPages (signal?: AbortSignal): AsyncGenerator<HeldRecord[]> {
    return this.read(this.parts.store.entriesIn(WHOLE_KEYSPACE), signal)
  }

  private async* read (pages: AsyncIterable<Entry[]>, signal?: AbortSignal): AsyncGenerator<HeldRecord[]> {
    const { ownRecords, policy, signal: stopped, store } = this.parts
    await ownRecords.allKept()
    for await (const entries of pages) {
      signal?.throwIfAborted()
      stopped.throwIfAborted()
      const page: HeldRecord[] = []
      for (const entry of entries) {
        const isHidden = (entry.flags & (Flag.tombstone | Flag.lapsed)) !== 0
        const held = isHidden ? undefined : await store.read(entry)
        if (held != null && policy.allows(held.record)) page.push(held)
      }
      yield page
    }
  }
}
