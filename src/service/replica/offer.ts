import { headOf } from '../../common/zone.js'
import { Flag } from '../../store/layout.js'
import { fingerprintOf } from '../../store/zone-digests.js'
import { ENTRIES_SCANNED_PER_REQUEST } from './pull.js'
import type { Handler } from '../../network/wire/dispatcher.js'
import type { Uses } from '../shared.js'

// Beyond this many entries for each one offered, looking costs more than sending would.
const ENTRIES_PER_OFFERED = 8

/** Answers with those of the offered fingerprints that it has not found among the records that it owns. */
export function offerHandler ({ owners, store }: Uses<'owners' | 'store'>): Handler<'offer'> {
  return async ({ zone, have, from, to }, caller) => {
    const lacks = new Set(have)
    let scanned = 0
    for await (const entries of store.entriesIn(zone, { position: from, slot: '' })) {
      caller.signal.throwIfAborted()
      caller.charge(1 + entries.length / ENTRIES_SCANNED_PER_REQUEST)
      for (const entry of entries) {
        // What it is about to hand on itself must not pass for a safe copy.
        const isOwned = (entry.flags & Flag.replica) !== 0 && owners.plan.at(headOf(entry.position)) != null
        if (isOwned) lacks.delete(fingerprintOf(entry))
      }
      scanned += entries.length
      const isPastLast = entries.some(({ position }) => position > to)
      if (lacks.size === 0 || isPastLast || scanned > ENTRIES_PER_OFFERED * have.length) break
    }
    return { lacks: [...lacks] }
  }
}
