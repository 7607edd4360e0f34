// How the zones of this node stand, for operators.
import { isAway } from '../../network/peers/absence.js'
import { isMajority } from '../../network/routing/majority.js'
import { isCurrentIn } from './canvass.js'
import { isAsPlanned, isVoid, lacksMajority, piecesOf, zonesByPeer } from './pieces.js'
import type { Canvass } from './canvass.js'
import type { Piece, PieceParts } from './pieces.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { ZoneCounts } from '../interface.js'

const isMixed = ({ planned = [] }: Piece): boolean => planned.some(({ isReleased }) => isReleased)

/** Whether too few of its owners are here for a sure answer. */
export function isInDoubt (parts: PieceParts, piece: Piece): boolean {
  const { seat: { roster }, planned = [] } = piece
  const goesByBook = isMixed(piece) || (roster == null && parts.seats.isInherited)
  if (goesByBook) return !isMajority(planned, peer => !isAway(peer))
  return roster == null || isVoid(parts, roster) || lacksMajority(parts.seats, roster)
}

function isShort (parts: PieceParts, piece: Piece): boolean {
  const { seat, planned = [] } = piece
  return planned.some(isAway) || !isAsPlanned(parts, piece) || !parts.seats.isCurrent(seat)
}

/** By what this node knows. It asks nobody. */
export function countZones (parts: PieceParts): ZoneCounts {
  const { owners: { plan }, seats } = parts
  const counts = { owned: 0, short: 0, inDoubt: 0 }
  for (const [duty, planned] of plan.entries().filter(([, planned]) => planned != null)) {
    const pieces = seats.map.entries(duty).map(([zone, seat]) => ({ zone, seat, planned }))
    counts.owned++
    counts.short += Number(pieces.some(piece => isShort(parts, piece)))
    counts.inDoubt += Number(pieces.some(piece => isInDoubt(parts, piece)))
  }
  return counts
}

/** Whether, in each zone that this node has a part in, a majority of the owners says just now that it is current. */
export async function canStop (parts: PieceParts & { canvass: Canvass }): Promise<boolean> {
  const { book: { self }, canvass, seats } = parts
  const pieces = piecesOf(parts)
  const ownersOf = ({ seat }: Piece): Peer[] => (seat.roster?.owners ?? []).map(member => seats.peerOf(member))
  const reports = await canvass.ask(zonesByPeer(pieces, ownersOf))
  return pieces.every(piece => {
    const { zone, seat: { roster }, planned = [] } = piece
    const isCurrent = (peer: Peer): boolean => roster != null && isCurrentIn(reports.get(peer), zone, roster)
    if (!isMixed(piece)) return isMajority(ownersOf(piece), peer => peer !== self && isCurrent(peer))
    return isMajority(planned, peer => peer !== self && (peer.isReleased ? peer.state === 'up' : isCurrent(peer)))
  })
}
