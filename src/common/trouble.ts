import { hasCode, messageOf } from './errors.js'
import { warnOnce } from './warn.js'

/** Whether a write that failed so may succeed as it is, once the network or the daemon is back. */
export function mayPass (error: unknown): boolean {
  return hasCode(error, 'ERR_QUORUM', 'ERR_UNREACHABLE', 'ERR_TIMEOUT', 'ERR_BUSY', 'ERR_CONNECTION')
}

/** A caller's listener that throws or rejects must not end the work in the background. */
export function callListener (call: () => unknown): void {
  const onError = (error: unknown): void => warnOnce(`A listener threw: ${messageOf(error)}`)
  try {
    Promise.resolve(call()).catch(onError)
  } catch (error) {
    onError(error)
  }
}
