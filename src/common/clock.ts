/** All time comes from here, so that tests and simulations can move it. */
export interface Clock {
  /** Milliseconds since the Unix epoch. */
  now(): number
  /** Calls `callback` once after `delayMs`, and returns a function that cancels the call. */
  after(delayMs: number, callback: () => void): () => void
}

// setTimeout fires at once when given more than this.
const MAX_TIMER_MS = 2 ** 31 - 1

export const systemClock: Clock = {
  now: () => Date.now(),
  after (delayMs, callback) {
    let timer: ReturnType<typeof setTimeout>
    const arm = (leftMs: number): void => {
      if (leftMs > MAX_TIMER_MS) timer = setTimeout(arm, MAX_TIMER_MS, leftMs - MAX_TIMER_MS)
      else timer = setTimeout(callback, leftMs)
    }
    arm(delayMs)
    return () => clearTimeout(timer)
  }
}

/**
 * How long ago `time` was. A clock that was set back counts as time passed, or what waits for it would wait for too
 * long.
 */
export function elapsedMs (clock: Clock, time: number): number {
  return Math.abs(clock.now() - time)
}

/** A time for a message. */
export function formatTime (ms: number): string {
  return Math.abs(ms) <= 8.64e15 ? new Date(ms).toISOString() : 'the end of time'
}

/** A whole number that can travel, even for a time that never comes. */
export function remainingMs (until: number, now: number): number {
  return Math.min(Math.max(0, Math.floor(until - now)), Number.MAX_SAFE_INTEGER)
}
