import { adviceFrom } from '../common/advice.js'
import { warnOnce } from '../common/warn.js'
import type { OperationOptions } from './interface.js'
import type { Advice } from '../common/advice.js'

/** Tells of a call that is probably a slip. A caller that cancels the event passes the advice on itself. */
export function advise ({ onProgress }: OperationOptions, given: Advice | string | undefined): void {
  if (given == null) return
  const detail = adviceFrom(given)
  const event = new CustomEvent('drs:advice', { detail, cancelable: true })
  onProgress?.(event as never)
  if (!event.defaultPrevented) warnOnce(detail.message)
}
