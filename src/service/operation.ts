import { setMaxListeners } from '@libp2p/interface'
import { DrsError } from '../common/errors.js'
import type { OperationOptions, StrictOptions } from './interface.js'
import type { Clock } from '../common/clock.js'

/** A call in progress: its signal carries the caller's abort, the deadline and the node's stop. */
export interface Operation extends Pick<OperationOptions, 'onProgress'> {
  signal: AbortSignal
  isStrict?: boolean
}

export interface AbortableOperation extends Operation {
  abort(reason: Error): void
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

/** Runs work under a deadline, and no longer than the node. */
export class Operations {
  constructor (
    private readonly clock: Clock,
    private readonly stopped: AbortSignal,
    private readonly defaultTimeoutMs: number
  ) {}

  /** `work` answers the signal itself, so that a write can still say what it stored when its deadline comes. */
  async run<T> (options: StrictOptions, work: (operation: AbortableOperation) => Promise<T>): Promise<T> {
    const { timeoutMs = this.defaultTimeoutMs, onProgress, signal } = options
    const isStrict = isStrictIn(options)
    checkTimeout(timeoutMs)
    const parents = signal == null ? [this.stopped] : [signal, this.stopped]
    for (const parent of parents) parent.throwIfAborted()

    const controller = new AbortController()
    const abort = (reason: Error): void => controller.abort(reason)
    const onAbort = (event: Event): void => abort((event.target as AbortSignal).reason)
    if (signal != null) setMaxListeners(Infinity, signal)
    for (const parent of parents) parent.addEventListener('abort', onAbort)
    const cancel = this.clock.after(timeoutMs, () => abort(deadlineError(timeoutMs)))
    try {
      return await work({ signal: controller.signal, abort, onProgress, isStrict })
    } finally {
      cancel()
      for (const parent of parents) parent.removeEventListener('abort', onAbort)
    }
  }
}
