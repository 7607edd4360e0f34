import { hasCode, messageOf } from './errors.js'
import { warnOnce } from './warn.js'

/** Whether a write that failed so may succeed as it is, once the network or the daemon is back. */
export function mayPass (error: unknown): boolean {
  return hasCode(error, 'ERR_QUORUM', 'ERR_UNREACHABLE', 'ERR_TIMEOUT', 'ERR_BUSY', 'ERR_CONNECTION')
}

/** A caller's listener that throws must not end the work in the background. */
export function callListener (call: () => void): void {
  try {
    call()
  } catch (error) {
    warnOnce(`A listener threw: ${messageOf(error)}`)
  }
}
