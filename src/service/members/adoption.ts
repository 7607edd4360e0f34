import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { Routine } from '../../common/tasks.js'
import { isAway, isOverdue } from '../../network/peers/absence.js'
import { pointOf } from '../../network/peers/peer-book.js'
import { isAsPlanned, piecesOf } from '../owners/pieces.js'
import type { MemberFile } from './member-file.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Piece, PieceParts } from '../owners/pieces.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'clock' | 'gate' | 'health' | 'limits' | 'attendance' | 'onError'>, PieceParts {
  memberFile: MemberFile
}

/**
 * Ends the time in which the servers of an open network, its *veterans*, count without certificates. Those that are
 * left when no more turn into members hand their zones over, as if they were leaving.
 */
export class Adoption {
  private readonly routine: Routine
  /** When a veteran last became a member, or when they began to leave. */
  private since = 0
  private left = 0

  constructor (private readonly parts: Parts) {
    this.routine = new Routine(parts.clock, NETWORK.upkeepMs, async () => this.review(), parts.onError)
  }

  start (): void {
    const { clock, gate, health } = this.parts
    this.since = clock.now()
    this.left = gate.veterans.size
    if (this.left > 0 || health.hasLostAuthority) this.routine.start()
  }

  async stop (): Promise<void> {
    await this.routine.stop()
  }

  private async review (): Promise<void> {
    const { clock, gate, attendance, memberFile } = this.parts
    if (attendance.joining != null) return
    if (!gate.isOn) return this.reviewOpening()
    if (gate.veterans.size < this.left && !gate.areVeteransLeaving) this.since = clock.now()
    if (this.isOver()) gate.veterans.clear()
    else if (!gate.areVeteransLeaving && this.hasStalled()) this.dismissVeterans()
    if (gate.veterans.size === this.left) return
    await memberFile.save()
    this.left = gate.veterans.size
    if (this.left === 0) void this.routine.stop()
  }

  /** A start without the authority may be a slip, so the node stays a member on disk while any peer may be one. */
  private async reviewOpening (): Promise<void> {
    const { book, memberFile } = this.parts
    const mayBeMember = ({ claimsMembership, isClosed, isKnown, state }: Peer): boolean =>
      isClosed || (isKnown && (claimsMembership || state !== 'up'))
    if ([...book.all()].some(peer => peer !== book.self && mayBeMember(peer))) return
    await memberFile.forget()
    void this.routine.stop()
  }

  private isOver (): boolean {
    const { clock, gate, limits, seats } = this.parts
    const veterans = this.veterans()
    if (veterans.length === 0 || (this.areMostMembers() && veterans.every(isAway))) return true
    if (!gate.areVeteransLeaving) return false
    const isTaken = (piece: Piece): boolean => isAsPlanned(this.parts, piece) && seats.isCurrent(piece.seat)
    const isHandedOver = piecesOf(this.parts).every(isTaken)
    // The zones of the other members need a moment too.
    return elapsedMs(clock, this.since) >= (isHandedOver ? NETWORK.heartbeatMs : limits.doubtMs)
  }

  /** While they are few, the members wait much longer, since they would have to hold everything. */
  private hasStalled (): boolean {
    const { clock, limits } = this.parts
    return elapsedMs(clock, this.since) >= (this.areMostMembers() ? limits.awayMs : limits.doubtMs)
  }

  private areMostMembers (): boolean {
    const { gate, memberFile } = this.parts
    const converts = memberFile.veteransAtFirst - gate.veterans.size
    return converts > 0 && converts + 1 > this.veterans().filter(peer => !isOverdue(peer)).length
  }

  private dismissVeterans (): void {
    const { book, clock, gate } = this.parts
    gate.areVeteransLeaving = true
    this.since = clock.now()
    for (const peer of this.veterans()) book.update(peer, { isLeaving: true })
  }

  /** Those that may yet serve. */
  private veterans (): Peer[] {
    const { book, gate } = this.parts
    const peers = [...gate.veterans].flatMap(position => book.find(pointOf({ position })) ?? [])
    return peers.filter(peer => !book.isGone(peer))
  }
}
