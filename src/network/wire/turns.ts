import { NETWORK } from '../../common/defaults.js'
import { defer } from '../../common/platform.js'

/** Starts up to so many of one stream's requests. */
export type Resume = (most: number) => void

/**
 * Shares a server among its peers. It starts only a few requests in each turn of the event loop, from each stream in
 * turn, so that pings are answered and timers fire however many peers are asking.
 */
export class Turns {
  private left: number = NETWORK.requestsATurn
  private readonly waiting = new Set<Resume>()
  private isScheduled = false
  private readonly writes = { count: 0, bytes: 0 }

  get hasTurn (): boolean {
    return this.left > 0
  }

  /** A disk that is behind would only make further writes miss their deadlines. */
  get hasRoomToWrite (): boolean {
    return this.writes.count < NETWORK.maxWritesServed && this.writes.bytes < NETWORK.maxWriteBytesServed
  }

  take (): void {
    if (--this.left === 0) this.schedule()
  }

  wait (resume: Resume): void {
    this.waiting.add(resume)
  }

  startWrite (bytes: number): void {
    this.writes.count++
    this.writes.bytes += bytes
  }

  endWrite (bytes: number): void {
    this.writes.count--
    this.writes.bytes -= bytes
    if (this.waiting.size > 0) this.schedule()
  }

  /** Whether others were here first. */
  get isContended (): boolean {
    return this.waiting.size > 0 && this.isScheduled
  }

  private schedule (): void {
    if (!this.isScheduled) defer(this.nextTurn)
    this.isScheduled = true
  }

  private readonly nextTurn = (): void => {
    const waiting = [...this.waiting]
    const share = Math.max(NETWORK.leastShareOfTurn, Math.ceil(NETWORK.requestsATurn / waiting.length))
    this.isScheduled = false
    this.left = NETWORK.requestsATurn
    const couldWrite = this.hasRoomToWrite
    for (const resume of waiting) {
      // Those that are not reached keep their places at the front.
      if (!this.hasTurn || (couldWrite && !this.hasRoomToWrite)) break
      this.waiting.delete(resume)
      resume(share)
    }
    if (this.waiting.size > 0 && this.left < NETWORK.requestsATurn) this.schedule()
  }
}
