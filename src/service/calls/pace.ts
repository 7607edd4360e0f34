import { LOAD } from '../../common/defaults.js'

const SAMPLE_MS = 500
// A rate is trusted after this many samples, and is the best of the last few, so that a stall does not pass for it.
const LEAST_SAMPLES = 4
const KEPT_SAMPLES = 8
const RATE_LIFE_MS = 10_000
const BASE_LIFE_MS = 60_000
const CAUTION_MS = 10_000

/** How many calls of one kind may be under way, and how fast they finish. It learns both from those that end. */
export class Pace {
  window: number = LOAD.firstWindow
  /** How long a call has lately taken, once it had started. */
  latencyMs = 0
  private narrowedAt = -Infinity
  /** The quickest of late, which is what a call takes with no queue anywhere. */
  private base = { latencyMs: Infinity, at: 0 }
  private sample = { since: -Infinity, count: 0 }
  private rates: number[] = []

  /** How long so many calls would take, if things stay as they are now. */
  timeFor (calls: number): number {
    return calls * this.latencyMs / this.window
  }

  /** Calls a millisecond at best, while others were waiting. Infinity until that is known. */
  rateAt (now: number): number {
    const isKnown = this.rates.length >= LEAST_SAMPLES && Math.abs(now - this.sample.since) < RATE_LIFE_MS
    return isKnown ? Math.max(...this.rates) : Infinity
  }

  noteEnded (startedAt: number, now: number, areOthersWaiting: boolean): void {
    const latencyMs = Math.max(0, now - startedAt)
    this.latencyMs += (latencyMs - this.latencyMs) / 16
    const { base } = this
    if (latencyMs <= base.latencyMs || Math.abs(now - base.at) > BASE_LIFE_MS) this.base = { latencyMs, at: now }

    const queuedMs = latencyMs - 2 * this.base.latencyMs
    if (queuedMs > LOAD.slowMs) return this.narrow(startedAt, now)
    // After congestion it grows by only one a round trip, as TCP's does, so that rival nodes end up with equal shares.
    const step = Math.abs(now - this.narrowedAt) < CAUTION_MS ? 1 / this.window : 1
    if (areOthersWaiting) this.window = Math.min(LOAD.maxWindow, this.window + step)
  }

  /** Halves the window, but once only for all the calls that started under the wider one. */
  narrow (startedAt: number, now: number): void {
    if (startedAt <= this.narrowedAt && this.narrowedAt <= now) return
    this.window = Math.max(LOAD.minWindow, this.window / 2)
    this.narrowedAt = now
  }

  /** A call that had to wait has started. */
  noteTurn (now: number): void {
    const spentMs = Math.abs(now - this.sample.since)
    if (spentMs >= RATE_LIFE_MS) this.rates = []
    else if (spentMs >= SAMPLE_MS) this.rates = [...this.rates, this.sample.count / spentMs].slice(-KEPT_SAMPLES)
    if (spentMs >= SAMPLE_MS) this.sample = { since: now, count: 0 }
    this.sample.count++
  }

  /** Nobody waits any more, so the time until somebody does says nothing of the rate. */
  noteDrained (): void {
    this.sample = { since: -Infinity, count: 0 }
  }
}
