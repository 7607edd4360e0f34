import { DISCOVERY } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { pause, withTimeout } from '../common/tasks.js'
import type { RegisterOptions } from './interface.js'
import type { Clock } from '../common/clock.js'

interface Parts {
  check: NonNullable<RegisterOptions['check']>
  clock: Clock
  signal: AbortSignal
  ttlMs: number
}

/** Runs an instance's check. One pass makes it healthy, and only several failures in a row make it unhealthy. */
export class Health {
  isHealthy = false
  /** Of the last check, if it failed. */
  failure?: Error
  private failures = 0
  /** Also the deadline of a check. */
  private readonly intervalMs: number

  constructor (private readonly parts: Parts) {
    this.intervalMs = Math.ceil(Math.min(parts.ttlMs / 4, DISCOVERY.maxCheckIntervalMs))
  }

  async checkOnce (): Promise<void> {
    this.failure = await this.failureOfCheck()
    this.parts.signal.throwIfAborted()
    this.failures = this.failure == null ? 0 : this.failures + 1
    if (this.failures === 0) this.isHealthy = true
    if (this.failures >= DISCOVERY.failuresToUnlist) this.isHealthy = false
  }

  /** Ends when the signal aborts. */
  async monitor (onChange: () => void): Promise<void> {
    const { clock, signal } = this.parts
    try {
      for (;;) {
        // After a failure it looks sooner, to learn which way things are going.
        await pause(clock, this.failures === 0 ? this.intervalMs : this.intervalMs / 4, signal)
        const wasHealthy = this.isHealthy
        await this.checkOnce()
        if (this.isHealthy !== wasHealthy) onChange()
      }
    } catch (error) {
      if (!signal.aborted) throw error
    }
  }

  private async failureOfCheck (): Promise<Error | undefined> {
    const { check, clock, signal: stopped } = this.parts
    try {
      const verdict: unknown = await withTimeout(clock, this.intervalMs, stopped, async signal => check({ signal }))
      if (verdict === true) return undefined
      if (verdict === false) return new DrsError('ERR_NOT_READY', 'The check gave false')
      return new DrsError('ERR_INVALID_ARGUMENT', `The check must give true or false, and gave ${typeof verdict}`)
    } catch (error) {
      return error instanceof Error ? error : new DrsError('ERR_NOT_READY', `The check threw ${String(error)}`)
    }
  }
}
