import { elapsedMs } from './clock.js'
import { LOAD } from './defaults.js'
import { pause } from './tasks.js'
import type { Clock } from './clock.js'

/** Whether users' calls are having to wait at this node, so that background work can step back. */
export class Pressure {
  private feltAt = -Infinity

  constructor (private readonly clock: Clock) {}

  /** A call, or a peer's read or write, has waited this long for its turn. */
  noteWait (waitedMs: number): void {
    if (waitedMs >= LOAD.noticedWaitMs) this.feltAt = this.clock.now()
  }

  /** Await this before each small step. It only slows the work, which must go on under any load. */
  async giveWay (signal: AbortSignal): Promise<void> {
    if (elapsedMs(this.clock, this.feltAt) < LOAD.pressureLifeMs) await pause(this.clock, LOAD.giveWayMs, signal)
  }
}
