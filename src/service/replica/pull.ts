import { pathOf } from '../../store/layout.js'
import { fingerprintOf, tagOf } from '../../store/zone-digests.js'
import { itemOf } from '../items.js'
import { PageRoom } from './page-room.js'
import type { Handler } from '../../network/wire/dispatcher.js'
import type { Item } from '../../network/wire/shapes.js'
import type { Uses } from '../shared.js'

type Parts = Uses<'clock' | 'limits' | 'pressure' | 'store'>

/** What a scan costs against a peer's rate. */
export const ENTRIES_SCANNED_PER_REQUEST = 64
// A pull answers with what it has after this many.
const MAX_ENTRIES_SCANNED = 65_536

/** Answers with a page of the zone's entries that the caller lacks, and has room for. */
export function pullHandler ({ clock, limits, pressure, store }: Parts): Handler<'pull'> {
  return async ({ zone, have, after, until, only }, caller) => {
    await pressure.giveWay(caller.signal)
    const held = new Set(have)
    const wanted = only == null ? undefined : new Set(only)
    const end = until == null ? undefined : pathOf(until)
    const room = new PageRoom(limits)
    const items: Item[] = []
    let partial: true | undefined
    let last = after
    let scanned = 0
    for await (const entries of store.entriesIn(zone, after)) {
      caller.signal.throwIfAborted()
      caller.charge(1 + entries.length / ENTRIES_SCANNED_PER_REQUEST)
      for (const entry of entries) {
        if (end != null && pathOf(entry) > end) return { items, partial }
        const isLacking = !held.has(fingerprintOf(entry))
        const isWanted = isLacking && (wanted?.has(tagOf(entry)) ?? true)
        if (isLacking && !isWanted) partial = true
        const isFull = isWanted && !room.hasRoomFor(entry.size)
        if (last != null && (++scanned > MAX_ENTRIES_SCANNED || isFull)) return { items, last, partial }
        const stored = isWanted && room.take(entry.size) ? await store.load(entry) : undefined
        if (stored != null) items.push(itemOf(stored.entry, stored.packed, clock.now()))
        last = entry
      }
    }
    return { items, partial }
  }
}
