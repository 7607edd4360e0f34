import { setMaxListeners } from '@libp2p/interface'
import { DrsError } from '../common/errors.js'
import { Admission } from './calls/admission.js'
import { weightOf } from './calls/weight.js'
import type { Pass } from './calls/admission.js'
import type { Health } from './health.js'
import type { OperationOptions, StrictOptions } from './interface.js'
import type { Clock } from '../common/clock.js'
import type { Pressure } from '../common/pressure.js'

/** A call in progress: its signal carries the caller's abort, the deadline and the node's stop. */
export interface Operation extends Pick<OperationOptions, 'onProgress'> {
  signal: AbortSignal
  isStrict?: boolean
  /** Call when it begins to wait for owners, a lock or another call, so that it holds up no other. */
  onWaiting?(): void
  /** Call when replicas have no time for it. */
  onBusy?(): void
}

export interface AbortableOperation extends Operation {
  abort(reason: Error): void
}

/** Calls wait only behind others of their kind. */
export type Lane = 'read' | 'scan' | 'write'

/** A user's call, of which any number may come at once. */
export interface Demand {
  lane: Lane
  /** What it holds in memory while it waits. */
  value?: unknown
}

type Work<T> = (operation: AbortableOperation) => Promise<T>

interface Parts {
  clock: Clock
  health: Pick<Health, 'checkStrict' | 'explain'>
  pressure: Pressure
  signal: AbortSignal
}

export function checkTimeout (timeoutMs: unknown): asserts timeoutMs is number {
  if (typeof timeoutMs !== 'number' || !(timeoutMs > 0)) {
    throw new DrsError('ERR_INVALID_ARGUMENT', 'timeoutMs must be a number of milliseconds above 0')
  }
}

export function isStrictIn ({ strict }: StrictOptions): boolean {
  if (strict == null || typeof strict === 'boolean') return strict === true
  throw new DrsError('ERR_INVALID_ARGUMENT', 'strict must be true or false')
}

function deadlineError (timeoutMs: number): DrsError {
  const fault = `The operation passed its deadline of ${timeoutMs} ms`
  return new DrsError('ERR_TIMEOUT', `${fault}; try again, or allow longer`)
}

/** Runs work under a deadline, in its turn, and no longer than the node. */
export class Operations {
  private readonly lanes: Record<Lane, Admission>
  private readonly underWay = new Set<AbortController>()

  constructor (private readonly parts: Parts, private readonly defaultTimeoutMs: number) {
    const { clock, pressure, signal } = parts
    const [read, scan, write] = Array.from({ length: 3 }, () => new Admission(clock, pressure))
    this.lanes = { read, scan, write }
    // One listener for all, since adding one takes time for each that is there already.
    signal.addEventListener('abort', () => {
      for (const lane of [read, scan, write]) lane.stop(signal.reason)
      for (const controller of this.underWay) controller.abort(signal.reason)
    })
  }

  /**
   * `work` answers the signal itself, so that a write can still say what it stored when its deadline comes.
   * Without a `demand` it starts at once, as the node's own work does, which comes only a little at a time.
   */
  async run<T> (options: StrictOptions, work: Work<T>, demand?: Demand): Promise<T> {
    const { timeoutMs = this.defaultTimeoutMs, signal } = options
    if (isStrictIn(options)) this.parts.health.checkStrict()
    checkTimeout(timeoutMs)
    signal?.throwIfAborted()
    this.parts.signal.throwIfAborted()
    if (signal != null) setMaxListeners(Infinity, signal)
    if (demand == null) return this.perform(options, work)

    return new Promise((resolve, reject) => this.lanes[demand.lane].apply({
      timeoutMs,
      signal,
      weigh: () => weightOf(demand.value),
      start: (pass, waitedMs) => resolve(this.perform(options, work, pass, waitedMs)),
      reject
    }))
  }

  /** The error that overload has in store for a call, to be asked for before the call has cost anything. */
  turnAway (lane: Lane, { timeoutMs = this.defaultTimeoutMs, signal }: OperationOptions): DrsError | undefined {
    checkTimeout(timeoutMs)
    return signal?.aborted === true ? undefined : this.lanes[lane].turnAway(timeoutMs)
  }

  private async perform<T> (options: StrictOptions, work: Work<T>, pass?: Pass, waitedMs = 0): Promise<T> {
    const { timeoutMs = this.defaultTimeoutMs, onProgress, signal, strict } = options
    const controller = new AbortController()
    const abort = (reason: Error): void => controller.abort(reason)
    const onAbort = (): void => abort(signal?.reason)
    this.underWay.add(controller)
    signal?.addEventListener('abort', onAbort)
    const cancel = this.parts.clock.after(timeoutMs - waitedMs, () => abort(deadlineError(timeoutMs)))
    try {
      const [onWaiting, onBusy] = [pass?.stepAside, pass?.noteBusy]
      return await work({ signal: controller.signal, abort, onProgress, isStrict: strict === true, onWaiting, onBusy })
    } catch (error) {
      throw this.parts.health.explain(error)
    } finally {
      cancel()
      signal?.removeEventListener('abort', onAbort)
      this.underWay.delete(controller)
      pass?.end()
    }
  }
}
