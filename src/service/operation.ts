import { setMaxListeners } from '@libp2p/interface'
import { DrsError } from '../common/errors.js'
import type { Context } from './context.js'
import type { OperationOptions } from './interface.js'

/** A call in progress: its signal carries the caller's abort, the deadline and the node's stop. */
export interface Operation extends Pick<OperationOptions, 'onProgress'> {
  signal: AbortSignal
  abort(reason: Error): void
}

export function checkTimeout (timeoutMs: unknown): asserts timeoutMs is number {
  if (typeof timeoutMs !== 'number' || !(timeoutMs > 0)) throw new DrsError('ERR_INVALID_ARGUMENT', 'timeoutMs must be a number of milliseconds above 0')
}

/** `work` answers the signal itself, so that a write can still say what it stored when its deadline comes. */
export async function operate<T> (context: Context, options: OperationOptions, work: (operation: Operation) => Promise<T>): Promise<T> {
  const { timeoutMs = context.timeoutMs, onProgress } = options
  checkTimeout(timeoutMs)
  const parents = options.signal == null ? [context.signal] : [options.signal, context.signal]
  for (const parent of parents) parent.throwIfAborted()

  const controller = new AbortController()
  const abort = (reason: Error): void => controller.abort(reason)
  const onAbort = (event: Event): void => abort((event.target as AbortSignal).reason)
  if (options.signal != null) setMaxListeners(Infinity, options.signal)
  for (const parent of parents) parent.addEventListener('abort', onAbort)
  const cancel = context.clock.after(timeoutMs, () => abort(new DrsError('ERR_TIMEOUT', `The operation passed its deadline of ${timeoutMs} ms; try again, or allow longer`)))
  try {
    return await work({ signal: controller.signal, abort, onProgress })
  } finally {
    cancel()
    for (const parent of parents) parent.removeEventListener('abort', onAbort)
  }
}
