import { warnOnce } from '../common/warn.js'
import type { OperationOptions } from './interface.js'

/** Tells of a call that is probably a slip. A caller that cancels the event passes the advice on itself. */
export function advise ({ onProgress }: OperationOptions, message: string | undefined): void {
  if (message == null) return
  const event = new CustomEvent('drs:advice', { detail: { message }, cancelable: true })
  onProgress?.(event as never)
  if (!event.defaultPrevented) warnOnce(message)
}
