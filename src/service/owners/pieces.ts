// The keyspace cut so that each piece has one seat and one set of planned owners, and what follows from the two.
import { nameOfZone } from '../../common/zone.js'
import { isAway, isLost } from '../../network/peers/absence.js'
import { isMajority } from '../../network/routing/majority.js'
import { UNFOUNDED } from '../../network/routing/stamp.js'
import type { OwnSeat, Seats } from './seats.js'
import type { Zone } from '../../common/zone.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Member, Roster } from '../../network/wire/chart.js'
import type { Uses } from '../shared.js'

export interface Piece {
  zone: Zone
  seat: OwnSeat
  /** Those who should own it, if this node is among them. */
  planned?: Peer[]
}

export interface PieceParts extends Uses<'book' | 'owners'> {
  seats: Seats
}

// Several parts ask after each change.
const lastCut = new WeakMap<Seats, { plan: unknown, map: unknown, pieces: Piece[] }>()

/** The pieces that this node should own, or still holds. */
export function piecesOf ({ owners: { plan }, seats }: PieceParts): readonly Piece[] {
  const last = lastCut.get(seats)
  if (last?.plan === plan && last.map === seats.map) return last.pieces
  const pieces: Piece[] = []
  for (const [seatZone, seat] of seats.map.entries()) {
    const isHeld = seats.holds(seat)
    for (const [zone, planned] of plan.entries(seatZone)) {
      if (isHeld || planned != null) pieces.push({ zone, seat, planned })
    }
  }
  lastCut.set(seats, { plan, map: seats.map, pieces })
  return pieces
}

export function nameOfPiece ({ zone, seat }: Piece, ...more: unknown[]): string {
  return [nameOfZone(zone), seat.roster?.name, ...more].join()
}

/** Whether the peer, as far as this node knows, still has the disk that the roster names. */
export function isMember (peer: Peer, { position, disk }: Member): boolean {
  return peer.position === position && !peer.isReleased && (peer.disk ?? disk) === disk
}

/** Whether the member still has its disk, and is not away. */
export function isHere (seats: Seats, member: Member): boolean {
  const peer = seats.peerOf(member)
  return isMember(peer, member) && !isAway(peer)
}

export function isOn (roster: Roster | undefined, peer: Peer): boolean {
  return roster != null && roster.owners.some(member => isMember(peer, member))
}

/** Whether `counts` holds for a majority of the roster, leaving out those who have lost their disks. */
export function hasMajority (seats: Seats, roster: Roster, counts: (peer: Peer) => boolean): boolean {
  return isMajority(roster.owners, member => {
    const peer = seats.peerOf(member)
    return isMember(peer, member) && counts(peer)
  })
}

/** A roster from when its one owner was alone says nothing once that owner has met a real network. */
export function isVoid ({ book }: Uses<'book'>, roster: Roster | undefined): boolean {
  return roster == null || (roster.origin === UNFOUNDED && book.origin !== UNFOUNDED)
}

/** Whether the roster is the planned owners. Released servers are on no roster. */
export function isAsPlanned (parts: PieceParts, { seat: { roster }, planned = [] }: Piece): boolean {
  const wanted = planned.filter(({ isReleased }) => !isReleased)
  return !isVoid(parts, roster) && roster?.size === wanted.length && wanted.every(peer => isOn(roster, peer))
}

/** Whether too few of the roster are here for a sure answer, or for a vote. */
export function lacksMajority (seats: Seats, roster: Roster): boolean {
  return !hasMajority(seats, roster, peer => !isAway(peer) && !isLost(peer))
}

/** Those who should own the piece, and then those who do. One that is both comes twice. */
export function peersAt (seats: Seats, { seat: { roster }, planned = [] }: Piece): Peer[] {
  return [...planned, ...seats.peersOf(roster?.owners)]
}

/** Gathers for each peer the zones about which to ask it. */
export function zonesByPeer<P extends Piece> (
  pieces: readonly P[],
  peersOf: (piece: P) => Peer[]
): Map<Peer, Zone[]> {
  const zones = new Map<Peer, Zone[]>()
  for (const piece of pieces) {
    for (const peer of new Set(peersOf(piece))) {
      if (!zones.has(peer)) zones.set(peer, [])
      zones.get(peer)?.push(piece.zone)
    }
  }
  return zones
}
