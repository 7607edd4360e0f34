import { elapsedMs } from '../../common/clock.js'
import { ZoneMap } from '../../common/zone-map.js'
import { isAway } from '../../network/peers/absence.js'
import { UNFOUNDED } from '../../network/routing/stamp.js'
import { Chore } from './chore.js'
import { Drafter, hasLostMajority, isBlank, mayHoldUnknown, serversAround } from './draft.js'
import { elect } from './election.js'
import { isAsPlanned, isHere, isOn, lacksMajority, nameOfPiece, peersAt, piecesOf, zonesByPeer } from './pieces.js'
import type { Reports } from './canvass.js'
import type { CatchUp } from './catch-up.js'
import type { ChoreParts, Task } from './chore.js'
import type { DraftParts } from './draft.js'
import type { ElectionParts } from './election.js'
import type { Piece } from './pieces.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'limits'>, ChoreParts, DraftParts, ElectionParts {
  catchUp: CatchUp
}

// Any planned owner may lead a change. They wait their turns, so that one usually does it alone.
const NEWCOMERS_TURN_MS = 150
const OWNERS_TURN_MS = 400
// A newcomer leads as soon as it has the records, so the owners leave it time for that.
const HEAD_START_MS = 3_000
// After these an owner asks everybody, in case it has missed a roster.
const BRIEF_TRIES = 3

/** Where a zone's roster is not its planned owners, it has the owners agree on one that is. */
export class Succession extends Chore {
  private blankSince = ZoneMap.of<number | undefined>(undefined)

  constructor (private readonly parts: Parts) {
    super(parts)
  }

  protected find (): Task[] {
    const { seats } = this.parts
    const planned = piecesOf(this.parts).filter(piece => piece.planned != null)
    if (planned.length > 0 && planned.every(({ seat }) => seats.isCurrent(seat))) seats.endInheritance()
    const pieces = planned.filter(piece => !isAsPlanned(this.parts, piece) || piece.seat.lacksRoom)
    this.timeBlanks(pieces)
    return pieces.map(piece => {
      const standings = peersAt(seats, piece).map(({ head, absence }) => `${head}${absence}`)
      const { zone, seat, planned } = piece
      const name = nameOfPiece(piece, seats.isReady(seat), standings)
      const isStuck = this.isStuck(piece)
      const delayMs = isStuck ? HEAD_START_MS : this.delayFor(piece)
      return { zone, seat, planned, name, isStuck, delayMs, isFallback: true }
    })
  }

  protected async work (tasks: Task[]): Promise<void> {
    const { book, canvass, catchUp, seats } = this.parts
    const due = await this.worthCanvassing(tasks)
    if (due.length === 0) return
    // A newcomer's first look need not be wide: the other planned owners nearly always know the roster.
    const mayLookAround = (task: Task): boolean => this.triesOf(task) > 0 || book.origin === UNFOUNDED
    const wide = new Set(due.filter(task => isBlank(this.parts, task) && mayLookAround(task)))
    const audience = zonesByPeer(due, task => this.audienceFor(task, wide.has(task)))
    const reports = await canvass.ask(audience, { isWide: wide.size > 0 })

    const stillDue = new Set(this.find().map(({ name }) => name))
    const drafts = due.filter(({ name }) => stillDue.has(name)).flatMap(task => {
      const asked = new Map([...reports].filter(([peer]) => audience.get(peer)?.includes(task.zone)))
      const hasLookedAround = wide.has(task) && this.areAllAccountedFor(task, asked)
      return new Drafter(this.parts, asked).draftFor(task, hasLookedAround) ?? []
    })
    if (drafts.length === 0) return
    for (const [zone, roster] of await elect(this.parts, drafts, reports)) {
      seats.learn(zone, roster)
      catchUp.lead(zone, roster)
    }
  }

  /** A sound roster waits for its newcomers, so its owners need not all ask each other while one is still copying. */
  private async worthCanvassing (tasks: Task[]): Promise<Task[]> {
    const { canvass, seats } = this.parts
    const awaitedAt = (task: Task): Peer[] => {
      const { seat: { roster }, planned = [] } = task
      const isSound = seats.isOwner(roster) && roster?.owners.every(member => isHere(seats, member)) === true
      return isSound && this.triesOf(task) < BRIEF_TRIES ? planned.filter(peer => !isOn(roster, peer)) : []
    }
    const reports = await canvass.ask(zonesByPeer(tasks, awaitedAt))
    const isCopying = (peer: Peer, { zone }: Task): boolean =>
      reports.get(peer)?.seats.values(zone).some(({ isWarm, lacksRoom }) => !isWarm && !lacksRoom) === true
    return tasks.filter(task => !awaitedAt(task).some(peer => isCopying(peer, task)))
  }

  /** Whether neither a vote nor a fresh start can be had until some server returns, or is given up. */
  private isStuck (piece: Piece): boolean {
    const { book, seats } = this.parts
    const { roster } = piece.seat
    const isMissed = (peer: Peer): boolean => peer !== book.self && isAway(peer) && mayHoldUnknown(this.parts, peer)
    if (roster == null) return false
    return lacksMajority(seats, roster) && roster.owners.some(member => isMissed(seats.peerOf(member)))
  }

  private audienceFor (piece: Piece, isWide: boolean): Peer[] {
    const { book, seats } = this.parts
    const { zone, seat: { roster, lacksRoom } } = piece
    const mayStartAfresh = roster != null && (lacksRoom || hasLostMajority(this.parts, roster))
    const formerHolders = mayStartAfresh ? roster.sources : []
    const audience = [...peersAt(seats, piece), ...seats.peersOf(formerHolders)]
    if (isWide) return [...audience, ...serversAround(this.parts, zone)]
    // Neighbours may know the roster, or that the owners who are missed have been forgotten.
    const needsNeighbours = roster == null || this.isStuck(piece)
    return needsNeighbours ? [...audience, ...serversAround(this.parts, zone, book.replicas + 2)] : audience
  }

  private delayFor ({ seat, planned = [] }: Piece): number {
    const { book: { self }, seats } = this.parts
    if (seat.roster == null) return 0
    const able = planned.filter(peer => !isAway(peer) && !peer.isReleased)
    const newcomers = able.filter(peer => !isOn(seat.roster, peer))
    const rankAmong = (peers: Peer[]): number => peers.filter(({ head }) => head < self.head).length
    if (newcomers.includes(self)) return seats.isReady(seat) ? rankAmong(newcomers) * NEWCOMERS_TURN_MS : HEAD_START_MS
    return (newcomers.length > 0 ? HEAD_START_MS : 0) + rankAmong(able) * OWNERS_TURN_MS
  }

  /** Whether every server that could be holding a blank piece has answered, or has been waited for long enough. */
  private areAllAccountedFor ({ zone, seat }: Piece, reports: Reports): boolean {
    const { book, clock, limits } = this.parts
    // In a large network somebody is always away.
    const hasWaitedOut = (since?: number): boolean => since != null && elapsedMs(clock, since) >= limits.doubtMs
    if (this.blankSince.values(zone).every(hasWaitedOut)) return true
    const isFounding = seat.roster == null && book.origin === UNFOUNDED
    if (isFounding && [...reports.values()].some(({ isBlind }) => isBlind)) return false
    return serversAround(this.parts, zone).every(peer => reports.has(peer) || !mayHoldUnknown(this.parts, peer))
  }

  private timeBlanks (pieces: Piece[]): void {
    const before = this.blankSince
    this.blankSince = ZoneMap.of<number | undefined>(undefined)
    for (const piece of pieces.filter(piece => isBlank(this.parts, piece))) {
      for (const [zone, since = this.parts.clock.now()] of before.entries(piece.zone)) {
        this.blankSince = this.blankSince.with(zone, since)
      }
    }
  }
}
