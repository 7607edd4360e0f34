import { NETWORK } from '../../common/defaults.js'
import type { Clock } from '../../common/clock.js'

/**
 * Notices that this process has stood still, as under SIGSTOP. What it reads in the next moments may have lain in its
 * sockets all that time, so a time to live must not be counted from then.
 */
export class Pauses {
  /** By both clocks, since the node's own may be set, or held still by a test. */
  private ranAt?: { clockMs: number, realMs: number }
  private endedAt = -Infinity

  constructor (private readonly clock: Clock) {}

  get hasOneJustEnded (): boolean {
    // The sockets may be read before the overdue timer fires.
    this.tick()
    return performance.now() - this.endedAt < NETWORK.afterPauseMs
  }

  /** Called in every round of upkeep. */
  tick (): void {
    if (this.isOverdue) this.endedAt = performance.now()
    this.ranAt = { clockMs: this.clock.now(), realMs: performance.now() }
  }

  private get isOverdue (): boolean {
    if (this.ranAt == null) return false
    const gapMs = Math.min(this.clock.now() - this.ranAt.clockMs, performance.now() - this.ranAt.realMs)
    return gapMs > NETWORK.upkeepMs + NETWORK.pauseMs
  }
}
