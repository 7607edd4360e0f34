// How the zones of this node stand, for operators.
import { isAway } from '../../network/peers/absence.js'
import { isMajority } from '../../network/routing/majority.js'
import { isCurrentIn } from './canvass.js'
import { hasMajority, isAsPlanned, isVoid, lacksMajority, piecesOf, zonesByPeer } from './pieces.js'
import type { Canvass } from './canvass.js'
import type { Piece, PieceParts } from './pieces.js'
import type { ZoneMap } from '../../common/zone-map.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { ZoneCounts } from '../interface.js'

const isMixed = ({ planned = [] }: Piece): boolean => planned.some(({ isReleased }) => isReleased)

/** Whether too few of its owners are here for a sure answer. */
function isInDoubt (parts: PieceParts, piece: Piece): boolean {
  const { seat: { roster }, planned = [] } = piece
  const goesByBook = isMixed(piece) || (roster == null && parts.seats.isInherited)
  if (goesByBook) return !isMajority(planned, peer => !isAway(peer))
  if (roster == null || isVoid(parts, roster)) return true
  const isOfUse = (peer: Peer): boolean => !isAway(peer) && !(peer === parts.book.self && piece.seat.lacksRoom)
  return lacksMajority(parts.seats, roster) || !hasMajority(parts.seats, roster, isOfUse)
}

function isShort (parts: PieceParts, piece: Piece): boolean {
  const { seat, planned = [] } = piece
  return planned.some(isAway) || !isAsPlanned(parts, piece) || !parts.seats.isCurrent(seat)
}

/** By what this node knows. It asks nobody. */
export function countZones (parts: PieceParts, isCutOff: boolean, lackingRoom: ZoneMap<boolean>): ZoneCounts {
  const zones = ownZones(parts)
  const lacksRoom = ({ zone }: Piece): boolean => lackingRoom.values(zone).includes(true)
  return {
    owned: zones.length,
    short: zones.filter(pieces => pieces.some(piece => isShort(parts, piece) || lacksRoom(piece))).length,
    // A node that hears nobody gives no sure answer, even where it is the only owner.
    inDoubt: zones.filter(pieces => isCutOff || pieces.some(piece => isInDoubt(parts, piece))).length
  }
}

/** The pieces of each. A node that is leaving is in no plan, so its zones are those that it has yet to hand over. */
function ownZones (parts: PieceParts): Piece[][] {
  const { book, owners: { plan }, seats } = parts
  if (book.self.isLeaving) return piecesOf(parts).map(piece => [piece])
  const duties = plan.entries().filter(([, planned]) => planned != null)
  return duties.map(([duty, planned]) => seats.map.entries(duty).map(([zone, seat]) => ({ zone, seat, planned })))
}

/** Whether, in each zone that this node has a part in, a majority of the owners says just now that it is current. */
export async function canStop (parts: PieceParts & { canvass: Canvass }): Promise<boolean> {
  const { book: { self }, canvass, seats } = parts
  const pieces = piecesOf(parts)
  const ownersOf = ({ seat }: Piece): Peer[] => seats.peersOf(seat.roster?.owners)
  const reports = await canvass.ask(zonesByPeer(pieces, ownersOf))
  return pieces.every(piece => {
    const { zone, seat: { roster }, planned = [] } = piece
    const isCurrent = (peer: Peer): boolean => roster != null && isCurrentIn(reports.get(peer), zone, roster)
    if (!isMixed(piece)) return isMajority(ownersOf(piece), peer => peer !== self && isCurrent(peer))
    return isMajority(planned, peer => peer !== self && (peer.isReleased ? peer.state === 'up' : isCurrent(peer)))
  })
}
