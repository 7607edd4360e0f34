// Works out, from what the servers have reported, which roster should follow and who must vote for it.
import { SERVICE } from '../../common/defaults.js'
import { isLost, isOverdue } from '../../network/peers/absence.js'
import { contactOf } from '../../network/peers/contacts.js'
import { firstPointOf, nearest } from '../../network/routing/keyspace.js'
import { isMajority, majorityOf } from '../../network/routing/majority.js'
import { UNFOUNDED } from '../../network/routing/stamp.js'
import { isCurrentIn, lacksRoomIn } from './canvass.js'
import { hasMajority, isHere, isMember, isOn, isVoid } from './pieces.js'
import type { Reports } from './canvass.js'
import type { Piece, PieceParts } from './pieces.js'
import type { Zone } from '../../common/zone.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Member, Roster } from '../../network/wire/chart.js'
import type { Uses } from '../shared.js'

export interface DraftParts extends Uses<'clock' | 'attendance'>, PieceParts {}

// With few replicas, a stand-in or a former owner may lie well beyond twice their number.
const MIN_SOURCES = 8
// With every owner gone, a stray copy may be the last, and it lies wherever a writer took a replica to be.
const MIN_SOURCES_AFTER_LOSS = 32

export interface Draft extends Piece {
  /** The roster, but for its term. */
  next: Pick<Roster, 'origin' | 'owners' | 'sources' | 'sourceTerm'>
  voters: Member[]
  votesNeeded: number
}

/** Whether no roster is known that could lead to the zone's records, so that any server nearby might have them. */
export function isBlank ({ seats }: PieceParts, { seat: { roster } }: Piece): boolean {
  if (roster == null || roster.origin === UNFOUNDED) return true
  const survives = (member: Member): boolean => isMember(seats.peerOf(member), member) && !isLost(seats.peerOf(member))
  return !roster.owners.some(survives)
}

/** Whether so many owners are gone for good that no vote among them can pass. */
export function hasLostMajority ({ seats }: PieceParts, roster: Roster): boolean {
  return !hasMajority(seats, roster, peer => !isLost(peer))
}

/** Up or not, nearest first. */
export function serversAround ({ book }: Uses<'book'>, zone: Zone, count: number = SERVICE.wideCanvass): Peer[] {
  return nearest(firstPointOf(zone), new Set([...book.candidates, ...book.known]), count)
}

/** Whether a server that does not answer may still hold a zone for which no roster is known. */
export function mayHoldUnknown ({ book }: Uses<'book'>, peer: Peer): boolean {
  // In a network that nobody is known to have founded, there is less to wait for.
  const isPastHope = book.origin === UNFOUNDED ? isOverdue(peer) : isLost(peer)
  return !peer.isReleased && !isPastHope
}

export class Drafter {
  constructor (private readonly parts: DraftParts, private readonly reports: Reports) {}

  /** Undefined if it is too early. `hasLookedAround` says that no server that was missed can hold a blank piece. */
  draftFor (piece: Piece, hasLookedAround: boolean): Draft | undefined {
    const { roster } = piece.seat
    const owners = this.chooseOwners(piece)
    if (!this.isWanted(piece, owners) || !this.areReady(piece, owners)) return undefined
    if (isBlank(this.parts, piece)) return hasLookedAround ? this.freshStart(piece, owners) : undefined
    const known = roster as Roster
    const needsFreshStart = hasLostMajority(this.parts, known) || this.isHeldUpForRoom(piece.zone, known)
    return needsFreshStart ? this.freshStart(piece, owners) : this.succession(piece, known, owners)
  }

  /** Whether too many owners have no room to become current and vote, while the zone's records are all to be had. */
  private isHeldUpForRoom (zone: Zone, roster: Roster): boolean {
    const { seats } = this.parts
    if (hasMajority(seats, roster, peer => !isLost(peer) && !this.lacksRoom(peer, zone))) return false
    const isCurrent = (member: Member): boolean => isCurrentIn(this.reports.get(seats.peerOf(member)), zone, roster)
    const sources = seats.peersOf(roster.sources)
    return roster.owners.some(isCurrent) || sources.every(peer => this.reports.has(peer) || isLost(peer))
  }

  private lacksRoom (peer: Peer, zone: Zone): boolean {
    return lacksRoomIn(this.reports.get(peer), zone)
  }

  /** The usual way: a majority of the current owners votes. */
  private succession (piece: Piece, roster: Roster, owners: Member[]): Draft | undefined {
    const voters = roster.owners.filter(member => {
      const report = this.reports.get(this.parts.seats.peerOf(member))
      return report?.disk === member.disk && isCurrentIn(report, piece.zone, roster)
    })
    const votesNeeded = majorityOf(roster.owners)
    const next = { origin: roster.origin, owners, sources: roster.owners, sourceTerm: roster.term }
    return voters.length < votesNeeded ? undefined : { ...piece, next, voters, votesNeeded }
  }

  /** With no majority to be had, all who may have the zone's records vote, and the new owners pull from them all. */
  private freshStart (piece: Piece, owners: Member[]): Draft | undefined {
    const { book, clock, attendance, seats } = this.parts
    const { roster } = piece.seat
    // A node that hears nobody is far likelier to be cut off than to be the last one left.
    if (attendance.isCutOff) return undefined
    const formerOwners = seats.peersOf(roster?.owners)
    if (!formerOwners.every(peer => this.reports.has(peer) || isLost(peer) || peer.isReleased)) return undefined

    const holders = new Set([
      ...formerOwners,
      ...seats.peersOf(owners),
      ...seats.peersOf(roster?.sources),
      ...isBlank(this.parts, piece) ? this.mayHaveCopies(piece) : []
    ])
    const voters = [...holders].map(peer => this.memberOf(peer)).filter(member => member != null)
    const knownOrigin = roster == null || roster.origin === UNFOUNDED ? book.origin : roster.origin
    const origin = knownOrigin === UNFOUNDED && attendance.hasPeers ? Math.max(1, Math.floor(clock.now())) : knownOrigin
    return { ...piece, next: { origin, owners, sources: voters, sourceTerm: 0 }, voters, votesNeeded: voters.length }
  }

  /** Servers that are gone must not use up these places, or a run of losses leaves hardly any to pull from. */
  private mayHaveCopies ({ zone, seat: { roster } }: Piece): Peer[] {
    const hasLostOwners = roster != null && roster.origin !== UNFOUNDED
    const count = Math.max(2 * this.parts.book.replicas, hasLostOwners ? MIN_SOURCES_AFTER_LOSS : MIN_SOURCES)
    return nearest(firstPointOf(zone), this.reports.keys(), count)
  }

  /**
   * A planned owner that is away stays on the roster, but is not put on it: a former owner stays instead. One does so
   * too for a server that has no room, since a roster of servers that lack records would give wrong answers.
   */
  private chooseOwners ({ zone, seat: { roster }, planned = [] }: Piece): Member[] {
    const { book: { replicas }, seats } = this.parts
    const former = roster?.owners ?? []
    const wanted = nearest(firstPointOf(zone), planned, replicas).filter(({ isReleased }) => !isReleased)
    const chosen = wanted.map(peer => this.memberOf(peer) ?? former.find(member => isMember(peer, member)))
    const spare = seats.peersOf(nearest(firstPointOf(zone), former, replicas))
      .filter(peer => !wanted.includes(peer))
      .map(peer => this.memberOf(peer))
    const candidates = [...chosen, ...spare].filter(member => member != null)
    const able = candidates.filter(member => !this.lacksRoom(seats.peerOf(member), zone))
    // If none has room, those that are on the roster stay. If none is, they must try with an owner's margin.
    const staying = candidates.filter(member => isOn(roster, seats.peerOf(member)))
    const [best] = [able, staying, candidates].filter(members => members.length > 0)
    return best?.slice(0, wanted.length) ?? []
  }

  private isWanted ({ seat: { roster } }: Piece, owners: Member[]): boolean {
    if (roster == null || isVoid(this.parts, roster)) return true
    const stays = (member: Member): boolean =>
      owners.some(({ position, disk }) => position === member.position && disk === member.disk)
    // Two servers that cannot reach each other would otherwise throw each other out for ever.
    const isHeardByOthers = ({ position }: Member): boolean =>
      [...this.reports.values()].some(({ heard }) => heard.includes(position))
    const dropped = roster.owners.filter(member => !stays(member))
    return (dropped.length > 0 || owners.length > roster.size) && !dropped.some(isHeardByOthers)
  }

  /** A sound roster serves on until all of its successors have the records. One with a gap waits only for most. */
  private areReady ({ zone, seat: { roster } }: Piece, owners: Member[]): boolean {
    const { seats } = this.parts
    const isReady = (member: Member): boolean =>
      this.reports.get(seats.peerOf(member))?.seats.values(zone).every(seat => seat.isWarm || seat.lacksRoom) === true
    const mayWait = roster?.owners.every(member => isHere(seats, member)) === true
    const isAwaited = (member: Member): boolean => this.reports.has(seats.peerOf(member)) && !isReady(member)
    return isMajority(owners, isReady) && !(mayWait && owners.some(isAwaited))
  }

  private memberOf (peer: Peer): Member | undefined {
    const report = this.reports.get(peer)
    if (report == null) return undefined
    return { position: peer.position, head: peer.head, contact: contactOf(peer), disk: report.disk }
  }
}
