// Asks again while an answer that is not sure may still become so.
import { NETWORK } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { pause } from '../../common/tasks.js'
import type { Certainty } from './poll.js'
import type { Clock } from '../../common/clock.js'

/** `brief` waits only for a change of owners to end. `full` waits for silent owners too, until the deadline. */
export type Patience = 'none' | 'brief' | 'full'

interface Waiting {
  clock: Clock
  /** If its reason is `ERR_TIMEOUT`, the last answer is the result. Any other reason is thrown. */
  signal: AbortSignal
  patience: Patience
  /** The first attempt asks who the owners are by itself. */
  knowsOwners?: boolean
  /** Called before each pause. */
  onWaiting?(): void
}

const FIRST_PAUSE_MS = 10

/** Each attempt but the first should ask the servers who the owners are. */
export async function untilSure<Answer extends { certainty: Certainty }> (
  { clock, signal, patience, knowsOwners = false, onWaiting }: Waiting,
  attempt: (isRetry: boolean) => Promise<Answer>
): Promise<Answer> {
  let answer = await attempt(false)
  let waitedMs = 0
  const isWorthWaiting = ({ certainty }: Answer): boolean => patience === 'full'
    ? certainty === 'soon' || certainty === 'silent'
    : patience === 'brief' && certainty === 'soon' && waitedMs < NETWORK.changePatienceMs
  try {
    for (let retries = Number(knowsOwners); answer.certainty !== 'sure'; retries++) {
      signal.throwIfAborted()
      // The first retry goes at once, since the owners that it learns of may be all that was missing.
      if (retries > 0 && !isWorthWaiting(answer)) break
      const pauseMs = retries === 0 ? 0 : Math.min(FIRST_PAUSE_MS * 2 ** retries, NETWORK.maxRepeatMs)
      if (pauseMs > 0) {
        onWaiting?.()
        await pause(clock, pauseMs, signal)
      }
      waitedMs += pauseMs
      const next = await attempt(true)
      // An attempt that the deadline cut short has heard less than the one before.
      if (!signal.aborted || next.certainty === 'sure') answer = next
    }
  } catch (error) {
    const isDeadline = hasCode(signal.reason, 'ERR_TIMEOUT') && hasCode(error, 'ERR_TIMEOUT', 'ERR_UNREACHABLE')
    if (!isDeadline) throw error
  }
  return answer
}
