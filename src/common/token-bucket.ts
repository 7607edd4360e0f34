/** Allows `burst` at once and `perSecond` in the long run. Time is passed in, as the injected clock tells it. */
export class TokenBucket {
  private tokens: number
  private filledAt = -Infinity

  constructor (private readonly perSecond: number, private readonly burst: number) {
    this.tokens = burst
  }

  /** Milliseconds until there is a token; 0 when there is one now. */
  waitMs (now: number): number {
    // A clock that was set back must not drain the bucket.
    this.tokens = Math.min(this.burst, this.tokens + Math.max(0, now - this.filledAt) * this.perSecond / 1_000)
    this.filledAt = now
    return this.tokens >= 1 ? 0 : Math.ceil((1 - this.tokens) * 1_000 / this.perSecond)
  }

  /** Takes a token if there is one now. */
  tryTake (now: number): boolean {
    if (this.waitMs(now) > 0) return false
    this.take()
    return true
  }

  take (count = 1): void {
    this.tokens -= count
  }
}
