// When heartbeats are written. Those that go through one node share ticks, and with them its frames and fsyncs, which
// cost more than the records do. Each node has its ticks at a moment of its own, so that the bursts stay small.
import { DISCOVERY } from '../common/defaults.js'
import { sha256Hex } from '../common/platform.js'
import type { WritableStore } from './interface.js'

const LEAST_TICKS_A_BEAT = 8
const DRIFT = 0.05

/** Where in each tick a store's heartbeats fall, from 0 to 1. */
const phases = new WeakMap<WritableStore, number>()

/** For registrars in several processes that write through one node: they share its ticks by giving the same name. */
export function sharePace (store: WritableStore, name: string): void {
  phases.set(store, parseInt(sha256Hex(name).slice(0, 4), 16) / 2 ** 16)
}

export class Pace {
  /** The most time between two heartbeats. */
  readonly intervalMs: number
  private readonly tickMs: number
  private readonly phase: number

  constructor (store: WritableStore, ttlMs: number) {
    // A short life is renewed at a third, to leave time for a second try. A long one has enough left at two thirds.
    this.intervalMs = Math.min(2 * ttlMs / 3, Math.max(ttlMs / 3, ttlMs - DISCOVERY.ampleSlackMs))
    this.tickMs = Math.min(DISCOVERY.tickMs, this.intervalMs / LEAST_TICKS_A_BEAT)
    this.phase = phases.get(store) ?? Math.random()
    phases.set(store, this.phase)
  }

  /** Now and then it is a tick early, so that instances which started together drift apart. */
  nextAfter (beatAt: number): number {
    const { intervalMs, phase, tickMs } = this
    const latest = beatAt + intervalMs * (Math.random() < 0.5 ? 1 : 1 - DRIFT)
    return (Math.floor(latest / tickMs - phase) + phase) * tickMs
  }
}
