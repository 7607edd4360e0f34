// Works out what a slot holds, once it is known which of the replicas' records are withdrawn.
import { isVisible } from '../../record/result.js'
import { compareRecords } from '../../record/verified.js'
import { Winners } from '../read/winners.js'
import type { Revocations } from './revocations.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Slot } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Uses } from '../shared.js'

export interface VettingParts extends Uses<'clock'> {
  revocations: Revocations
}

/** What the nodes that were asked about some slots have said. */
export interface Testimony {
  /** Those that have answered, each with its record in the slot if it has one. */
  copiesIn(slot: Slot): Map<Peer, Copy | undefined>
  /** Whether the peers for which `counts` holds are a majority of the current owners. */
  isSureOf(counts: (peer: Peer) => boolean): boolean
  /** Whether every replica has answered. */
  isComplete: boolean
}

export interface Vetted {
  /** In the order of the winners. A withdrawn record is a marker, and what hangs on a doubt is unconfirmed. */
  copies: Copy[]
  /** False if only replicas that have not answered can tell whether a withdrawn record has replaced another. */
  isDecided: boolean
}

/** It keeps out what it has replaced for as long as it would have lived. */
export function asMarker ({ record, liveUntil, guardUntil }: Copy): Copy {
  return { record, liveUntil: 0, guardUntil: Math.max(guardUntil, liveUntil) }
}

export async function vet (
  { clock, revocations }: VettingParts,
  winners: Copy[],
  testimony: Testimony,
  signal: AbortSignal
): Promise<Vetted> {
  const now = clock.now()
  const delegated = winners.filter(({ record }) => record.isDelegated)
  const atIssue = delegated.flatMap(winner => {
    const losers = losersTo(winner, testimony)
    return canShow(winner, now) || losers.length > 0 ? [winner, ...losers] : []
  })
  const validityOf = await revocations.learn(atIssue.map(({ record }) => record), signal)
  const isInDoubt = ({ record }: Copy): boolean => record.isDelegated && validityOf(record) === 'doubtful'
  const marked = (copy: Copy): Copy => canShow(copy, now) && isInDoubt(copy) ? asUnconfirmed(copy) : copy

  let isDecided = true
  const copies = winners.map(winner => {
    const isWithdrawn = revocations.isWithdrawn(winner.record)
    if (!isWithdrawn && !isInDoubt(winner)) return winner

    const contest = contestOf(winner, testimony, revocations)
    const { rival, isOutvoted } = contest
    const hidesRival = rival != null && isVisible(rival, now)
    if (!isWithdrawn && isVisible(winner, now)) {
      const mayGiveWay = hidesRival && (isOutvoted || !contest.isDecided)
      return mayGiveWay ? { ...marked(winner), standIn: asUnconfirmed(rival) } : marked(winner)
    }
    if (hidesRival && !contest.isDecided) isDecided = false
    if (isWithdrawn) return rival != null && isOutvoted ? marked(rival) : asMarker(winner)
    // A mark on a record that is not shown would warn nobody.
    if (hidesRival && isOutvoted) return { ...asUnconfirmed(rival), contender: winner.record }
    // So that read repair does not give it the majority that it may lack.
    return hidesRival && !contest.isDecided ? asUnconfirmed(winner) : marked(winner)
  })
  return { copies, isDecided }
}

function canShow ({ record, liveUntil }: Copy, now: number): boolean {
  return !record.isTombstone && liveUntil > now
}

function asUnconfirmed (copy: Copy): Copy {
  return { ...copy, unconfirmed: true }
}

function losersTo ({ record: winner }: Copy, testimony: Testimony): Copy[] {
  const copies = [...testimony.copiesIn(winner.slot).values()].filter(copy => copy != null)
  return copies.filter(({ record }) => record.identity !== winner.identity)
}

interface Contest {
  /** The best record that is not withdrawn, and would not be along with the winner. */
  rival?: Copy
  isOutvoted: boolean
  isDecided: boolean
}

/**
 * A withdrawn record that a majority of the owners lacks was never confirmed, and now never will be. It is *outvoted*,
 * and has replaced nothing. This goes by no version or date, since the delegate chooses those.
 */
function contestOf (winner: Copy, testimony: Testimony, revocations: Revocations): Contest {
  const { slot, grantHash } = winner.record
  const standing = new Winners()
  for (const loser of losersTo(winner, testimony)) {
    const sharesGrant = grantHash != null && loser.record.grantHash === grantHash
    if (!sharesGrant && !revocations.isWithdrawn(loser.record)) standing.add(loser)
  }
  const rival = standing.get(slot)
  if (rival == null) return { isOutvoted: false, isDecided: true }

  const copies = testimony.copiesIn(slot)
  const hasReplaced = (peer: Peer): boolean => {
    const held = copies.get(peer)
    return held != null && compareRecords(held.record, rival.record) > 0
  }
  const isOutvoted = testimony.isSureOf(peer => copies.has(peer) && !hasReplaced(peer))
  return { rival, isOutvoted, isDecided: isOutvoted || testimony.isComplete || testimony.isSureOf(hasReplaced) }
}
