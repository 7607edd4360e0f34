import { NETWORK } from '../../common/defaults.js'
import { isAway, isLost, isOverdue } from '../../network/peers/absence.js'
import { pointOf } from '../../network/peers/peer-book.js'
import { nearest } from '../../network/routing/keyspace.js'
import { isMajority } from '../../network/routing/majority.js'
import { hasMajority, isVoid } from './pieces.js'
import type { PieceParts } from './pieces.js'
import type { OwnSeat } from './seats.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Point } from '../../network/routing/keyspace.js'
import type { Standing } from '../../network/routing/poll.js'
import type { Standings } from '../../network/wire/dispatcher.js'
import type { RecordKey } from '../../record/key.js'

const BEHIND: Standing = { behind: true }
const AS_RELEASED: Standing = {}

/** What this node says of its own place at a key, in each reply about it. */
export class OwnStandings implements Standings {
  constructor (private readonly parts: PieceParts) {}

  at (head: number): Standing {
    const { book, owners, seats } = this.parts
    const seat = seats.map.at(head)
    if (!book.isServer) return BEHIND
    if (seat.roster == null) return seats.isInherited && owners.plan.at(head) != null ? AS_RELEASED : BEHIND
    if (isVoid(this.parts, seat.roster)) return BEHIND
    return seats.isCurrent(seat) ? { term: seat.roster } : { term: seat.roster, behind: true }
  }

  detailsAt (key: RecordKey): Standing {
    const { book, owners, seats } = this.parts
    const point = pointOf(key)
    const seat = seats.map.at(point.head)
    const named = isVoid(this.parts, seat.roster)
      ? nearest(point, new Set([...book.up, ...book.known.filter(peer => !isLost(peer))]), book.replicas)
      : seats.peersOf(seat.roster?.owners)
    // Only where it should be an owner does it keep what it knows up to date.
    const abandoned = owners.plan.at(point.head) != null && this.isAbandoned(point, seat)
    const full = seat.lacksRoom || undefined
    return { owners: named.slice(0, NETWORK.bucketSize), abandoned: abandoned || undefined, full }
  }

  /** Whether all that keeps the zone in doubt is servers that have been away for too long to wait for. */
  private isAbandoned (point: Point, seat: OwnSeat): boolean {
    const { book, seats } = this.parts
    const { roster } = seat
    const isExpected = (peer: Peer): boolean => !isOverdue(peer)
    if (roster == null || isVoid(this.parts, roster)) {
      const missed = nearest(point, book.known.filter(peer => isAway(peer) && !isLost(peer)), NETWORK.bucketSize)
      return missed.length > 0 && !missed.some(isExpected)
    }
    // An owner that is lost is not waited for at all, and a new roster is on its way.
    const isHeldUpBy = (peer: Peer): boolean => peer.absence === 'overdue'
    const owners = seats.peersOf(roster.owners)
    const sources = seats.peersOf(roster.sources)
    if (!hasMajority(seats, roster, isExpected)) return owners.some(isHeldUpBy)
    const canCatchUp = roster.sourceTerm > 0 && isMajority(sources, isExpected)
    return seats.isOwner(roster) && seat.held !== roster.term && !canCatchUp && sources.some(isHeldUpBy)
  }
}
