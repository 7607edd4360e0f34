// How long a peer has been away, in the stages that matter to its place.
import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import type { Absence, Peer } from './peer-book.js'
import type { Uses } from '../shared.js'

export const isAway = ({ state }: Peer): boolean => state === 'down' || state === 'client'

/** Whether it has been away for too long to keep its place. */
export const isOverdue = ({ absence }: Peer): boolean => absence === 'overdue' || absence === 'lost'

export const isLost = ({ absence }: Peer): boolean => absence === 'lost'

/** The stage that the absence of a peer has reached by now. */
export function absenceOf (peer: Peer, { clock, limits }: Uses<'clock' | 'limits'>): Absence {
  // Time in which this node did not try the peer, as when it was paused itself, is not held against the peer.
  const triedForMs = peer.state === 'down' ? Math.max(0, peer.missedAt - peer.awaySince) : Infinity
  const awayMs = Math.min(elapsedMs(clock, peer.awaySince), triedForMs + NETWORK.maxUntriedMs)
  if (isLost(peer) || awayMs >= Math.max(limits.doubtMs, limits.awayMs)) return 'lost'
  if (awayMs >= limits.awayMs) return 'overdue'
  return awayMs >= NETWORK.lastingAbsenceMs ? 'lasting' : 'brief'
}
