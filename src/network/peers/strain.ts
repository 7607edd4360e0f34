import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import type { Peer } from './peer-book.js'
import type { Clock } from '../../common/clock.js'

/**
 * Notices when answers come, but slowly. Silence then says little, and taking peers for away would only add to their
 * work: stand-ins, lookups, repair and votes.
 */
export class Strain {
  private readonly slowAt = new WeakMap<Peer, number>()
  private lastSlow?: { peer: Peer, at: number }
  private lateAt?: number
  private widespreadAt?: number

  constructor (private readonly clock: Clock) {}

  /** Whether several peers have been slow, one after another, or this node has been so itself. */
  get isWidespread (): boolean {
    return this.isRecent(this.widespreadAt)
  }

  /** By how much to lengthen a wait for other nodes to do their part. */
  get stretch (): number {
    return this.isWidespread ? NETWORK.lateTicks : 1
  }

  affects (peer: Peer): boolean {
    return this.isWidespread || this.isRecent(this.slowAt.get(peer))
  }

  noteAnswer (peer: Peer, askedAt: number): void {
    const at = this.clock.now()
    if (at - askedAt < NETWORK.slowAnswerMs) return
    this.slowAt.set(peer, at)
    const last = this.lastSlow
    const followsOne = last != null && this.isRecent(last.at)
    // A single pause or partition holds up many answers at once, and is then over.
    if (followsOne && askedAt < last.at) return
    if (followsOne && last.peer !== peer) this.widespreadAt = at
    this.lastSlow = { peer, at }
  }

  /** This node's own timer has fired that late. Once may be a pause. */
  noteLateness (lateMs: number): void {
    if (lateMs < NETWORK.slowAnswerMs) return
    const at = this.clock.now()
    if (this.isRecent(this.lateAt)) this.widespreadAt = at
    this.lateAt = at
  }

  private isRecent (at: number | undefined): boolean {
    return at != null && elapsedMs(this.clock, at) < NETWORK.strainMs
  }
}
