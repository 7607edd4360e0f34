import { Flag } from '../../store/layout.js'
import type { Revocations } from './revocations.js'
import type { Entry } from '../../store/layout.js'
import type { Uses } from '../shared.js'

interface LapseParts extends Uses<'store'> {
  revocations: Revocations
}

/** Makes a marker of the entry's record, if that is withdrawn. It then takes up no slot. */
export async function lapseIfWithdrawn ({ revocations, store }: LapseParts, entry: Entry): Promise<void> {
  if ((entry.flags & Flag.lapsed) !== 0) return
  const held = (await store.read(entry))?.record
  if (held?.hash === entry.hash && revocations.isWithdrawn(held)) await store.lapse(entry)
}
