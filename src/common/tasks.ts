import { DrsError } from './errors.js'
import { defer } from './platform.js'
import type { Clock } from './clock.js'

/** Settles as `promise` does, or rejects with the signal's reason, whichever comes first. */
export async function unlessAborted<T> (promise: Promise<T>, signal?: AbortSignal): Promise<T> {
  if (signal == null) return promise
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(signal.reason)
    if (signal.aborted) onAbort()
    signal.addEventListener('abort', onAbort)
    promise.then(resolve, reject).finally(() => signal.removeEventListener('abort', onAbort))
  })
}

export async function pause (clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>()
  const cancel = clock.after(delayMs, resolve)
  return unlessAborted(promise, signal).finally(cancel)
}

/** Resolves once `condition` holds. It is looked at again whenever any of these sets of listeners is told something. */
export async function until (
  condition: () => boolean,
  listenerSets: Array<Record<'add' | 'delete', (listener: () => void) => unknown>>,
  signal: AbortSignal
): Promise<void> {
  while (!condition()) {
    const { promise, resolve } = Promise.withResolvers<void>()
    const onChange = (): void => resolve()
    for (const listeners of listenerSets) listeners.add(onChange)
    await unlessAborted(promise, signal).finally(() => listenerSets.forEach(listeners => listeners.delete(onChange)))
  }
}

/** Lets waiting input and timers run, in the middle of a long job. */
export async function breathe (): Promise<void> {
  return new Promise(defer)
}

/** Runs `work` with a signal that aborts after `timeoutMs`, or with `parent`. */
export async function withTimeout<T> (
  clock: Clock,
  timeoutMs: number,
  parent: AbortSignal | undefined,
  work: (signal: AbortSignal) => Promise<T>
): Promise<T> {
  parent?.throwIfAborted()
  const controller = new AbortController()
  const onAbort = (): void => controller.abort(parent?.reason)
  parent?.addEventListener('abort', onAbort)
  const onTimeout = (): void => controller.abort(new DrsError('ERR_TIMEOUT', `No answer within ${timeoutMs} ms`))
  const cancel = clock.after(timeoutMs, onTimeout)
  try {
    return await unlessAborted(work(controller.signal), controller.signal)
  } finally {
    cancel()
    parent?.removeEventListener('abort', onAbort)
  }
}

/** A background job that runs at intervals and on demand, and never twice at once. */
export class Routine {
  private cancels: Array<() => void> = []
  private plannedMs = Infinity
  private running?: Promise<void>
  private isStopped = true

  constructor (
    private readonly clock: Clock,
    private readonly intervalMs: number,
    private readonly job: () => Promise<void> | void,
    private readonly onError: (error: unknown) => void
  ) {}

  start (delayMs = this.intervalMs): void {
    this.isStopped = false
    this.soon(delayMs)
  }

  /** Runs within `delayMs`, or that long after the run in progress. */
  soon (delayMs = 0): void {
    if (this.isStopped || delayMs >= this.plannedMs) return
    this.plannedMs = delayMs
    if (this.running == null) this.arm()
  }

  async stop (): Promise<void> {
    this.isStopped = true
    this.plannedMs = Infinity
    this.disarm()
    await this.running
  }

  /** Longer timers stay armed, since one that was set long ago may still be the first. */
  private arm (): void {
    this.cancels.push(this.clock.after(this.plannedMs, () => {
      this.disarm()
      this.plannedMs = this.intervalMs
      this.running = Promise.resolve().then(this.job).catch(error => {
        if (!this.isStopped) this.onError(error)
      }).finally(() => {
        this.running = undefined
        if (!this.isStopped) this.arm()
      })
    }))
  }

  private disarm (): void {
    for (const cancel of this.cancels) cancel()
    this.cancels = []
  }
}
