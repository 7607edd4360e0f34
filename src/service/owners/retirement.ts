import { elapsedMs } from '../../common/clock.js'
import { isAway } from '../../network/peers/absence.js'
import { isMajority, majorityOf } from '../../network/routing/majority.js'
import { isCurrentIn, lacksRoomIn } from './canvass.js'
import { Chore } from './chore.js'
import { lacksMajority, nameOfPiece, piecesOf, zonesByPeer } from './pieces.js'
import { EMPTY_SEAT } from './seats.js'
import type { Canvass, Reports } from './canvass.js'
import type { ChoreParts, Task } from './chore.js'
import type { Piece } from './pieces.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'limits'>, ChoreParts {
  canvass: Canvass
}

// Its successors tell it when they take over, so it asks only in case it has missed that.
const SUCCESSION_PATIENCE_MS = 5_000
const CATCH_UP_PATIENCE_MS = 2_000
const LEAVERS_PATIENCE_MS = 20
const BLOCKED_MS = 3_000

/** Gives up the seat in a zone that this node no longer owns, once most of its successors are current. */
export class Retirement extends Chore {
  /** Since when a server that should take over has had no room. */
  private blockedSince?: number

  constructor (private readonly parts: Parts) {
    super(parts)
  }

  /** Whether this node has had to stay an owner for a while, for lack of room on its successors. */
  get isBlocked (): boolean {
    return this.backlog > 0 && this.blockedSince != null && elapsedMs(this.parts.clock, this.blockedSince) > BLOCKED_MS
  }

  protected find (): Task[] {
    const { book: { self }, seats } = this.parts
    this.tidy()
    const isOnItsWayOut = ({ seat, planned }: Piece): boolean =>
      seats.isOwner(seat.roster) ? planned == null : seat.held > 0
    return piecesOf(this.parts).filter(isOnItsWayOut).map(piece => {
      const patienceMs = seats.isOwner(piece.seat.roster) ? SUCCESSION_PATIENCE_MS : CATCH_UP_PATIENCE_MS
      const delayMs = self.isLeaving ? LEAVERS_PATIENCE_MS : patienceMs
      const isStuck = piece.seat.roster != null && lacksMajority(seats, piece.seat.roster)
      return { name: nameOfPiece(piece, self.isLeaving, isStuck), delayMs, isStuck, isFallback: true, ...piece }
    })
  }

  protected async work (due: Task[]): Promise<void> {
    const { canvass, clock, seats } = this.parts
    const reports = await canvass.ask(zonesByPeer(due, task => this.audienceFor(task)))
    const isBlocked = ({ zone, seat }: Task): boolean =>
      seats.isOwner(seat.roster) && [...reports.values()].some(report => lacksRoomIn(report, zone))
    this.blockedSince = due.some(isBlocked) ? this.blockedSince ?? clock.now() : undefined
    for (const piece of due) {
      const changes = this.outcomeFor(piece, reports)
      seats.update(piece.zone, ({ roster }) => roster?.name === piece.seat.roster?.name ? changes : undefined)
    }
  }

  /** A bare majority at first, which is all that it needs to hear from. */
  private audienceFor (task: Task): Peer[] {
    const { owners, seats } = this.parts
    const { zone, seat: { roster } } = task
    const named = seats.peersOf(roster?.owners)
    if (this.triesOf(task) > 0) return [...owners.at(zone), ...named]
    const successors = seats.isOwner(roster) ? owners.at(zone) : named
    return successors.filter(peer => !isAway(peer)).slice(0, majorityOf(successors))
  }

  private outcomeFor ({ zone, seat: { roster } }: Piece, reports: Reports): Partial<Piece['seat']> | undefined {
    const { owners, seats } = this.parts
    const successors = owners.at(zone)
    // Released servers make no roster. They take the records by repair and hand-off.
    if (successors.length > 0 && successors.every(({ isReleased }) => isReleased)) return EMPTY_SEAT
    if (roster == null || seats.isOwner(roster)) return undefined
    const areCurrent = isMajority(roster.owners, member => isCurrentIn(reports.get(seats.peerOf(member)), zone, roster))
    return areCurrent ? { held: 0 } : undefined
  }

  /** Outside its own zones, a node keeps a roster only for a while, to show others the way. */
  private tidy (): void {
    const { clock, limits, owners: { plan }, seats } = this.parts
    for (const [seatZone, seat] of seats.map.entries()) {
      const lastNews = Math.max(seat.roster?.term ?? 0, seat.promised)
      const isOld = lastNews > 0 && elapsedMs(clock, lastNews) > limits.doubtMs
      if ((!isOld && !seat.isWarm && !seat.lacksRoom) || seats.holds(seat)) continue
      for (const [zone, planned] of plan.entries(seatZone)) {
        if (planned == null) seats.update(zone, () => isOld ? EMPTY_SEAT : { isWarm: false, lacksRoom: false })
      }
    }
  }
}
