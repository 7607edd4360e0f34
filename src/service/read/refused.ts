// Records that the replicas hold and this node cannot take. An answer that left them out in silence would be wrong.
import { isMajority } from '../../network/routing/majority.js'
import type { Winners } from './winners.js'
import type { DrsError } from '../../common/errors.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Slot } from '../../record/verified.js'
import type { SignedHead } from '../../record/verifier.js'

export interface Refused {
  error: DrsError
  isLive: boolean
  /** Undefined for a record of a later release, which cannot be read at all. */
  head?: SignedHead
}

/** By slot, with the empty one for those that cannot be read. */
export type RefusedBySlot = Map<Slot, Refused>

/** Those that bear on the answer. What most of the set lacks was never acknowledged, so one liar spoils no read. */
export function weighRefused (views: Map<Peer, { refused: RefusedBySlot }>, set: Peer[], winners: Winners): Refused[] {
  const weighty: Refused[] = []
  for (const { refused } of new Set(views.values())) {
    for (const [slot, record] of refused) {
      const winner = winners.get(slot)?.record
      const changesAnswer = winner == null ? record.isLive : (record.head?.version ?? 0) >= winner.version
      const isStray = isMajority(set, peer => views.get(peer)?.refused.has(slot) === false)
      if (changesAnswer && !isStray) weighty.push(record)
    }
  }
  return weighty
}
