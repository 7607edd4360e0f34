import type { Clock } from '../../src/index.js'

/** Runs with real time, so that real sockets and timeouts work, and can also be moved. */
export class TestClock implements Clock {
  private offsetMs = 0
  private readonly timers = new Set<{ due: number, callback(): void, handle: NodeJS.Timeout }>()

  now () {
    return Date.now() + this.offsetMs
  }

  after (delayMs: number, callback: () => void) {
    const timer = { due: performance.now() + delayMs, callback, handle: undefined as any }
    this.timers.add(timer)
    this.arm(timer)
    return () => {
      clearTimeout(timer.handle)
      this.timers.delete(timer)
    }
  }

  /** Time passes: the timers that come due fire, once each. */
  advance (ms: number) {
    this.offsetMs += ms
    for (const timer of this.timers) {
      timer.due -= ms
      clearTimeout(timer.handle)
      this.arm(timer)
    }
  }

  /** The wall clock is set, and no time passes. */
  shift (ms: number) {
    this.offsetMs += ms
    return this
  }

  private arm (timer) {
    timer.handle = setTimeout(() => {
      this.timers.delete(timer)
      timer.callback()
    }, Math.min(Math.max(0, timer.due - performance.now()), 2 ** 31 - 1))
  }
}

export const SECOND = 1_000
export const MINUTE = 60 * SECOND
export const HOUR = 60 * MINUTE
export const DAY = 24 * HOUR
