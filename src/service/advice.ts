import { adviceFrom } from '../common/advice.js'
import { warnOnce } from '../common/warn.js'
import type { DrsProgressEvents, OperationOptions } from './interface.js'
import type { Advice } from '../common/advice.js'

/** Tells of a call that is probably a slip. A caller that cancels the event passes the advice on itself. */
export function advise ({ onProgress }: OperationOptions, given: Advice | string | undefined): void {
  if (given == null) return
  const detail = adviceFrom(given)
  const event = new CustomEvent('drs:advice', { detail, cancelable: true })
  onProgress?.(event as never)
  if (!event.defaultPrevented) warnOnce(detail.message)
}

/** As `onProgress`, for a call of this package's own that knows what it does. */
export function ignoreAdvice (event: DrsProgressEvents): void {
  if (event.type === 'drs:advice') (event as unknown as Event).preventDefault()
}
