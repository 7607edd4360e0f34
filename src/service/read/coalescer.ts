import { setMaxListeners } from '@libp2p/interface'
import { DrsError, hasCode } from '../../common/errors.js'
import { unlessAborted } from '../../common/tasks.js'
import type { Reading } from './reading.js'
import type { Operation } from '../operation.js'

type Read = (operation: Operation) => Promise<Reading>

interface Flight {
  callers: Set<Operation>
  /** Only a query that has several callers needs a signal of its own. */
  controller?: AbortController
  result: Promise<Reading>
  hasStarted: boolean
}

function isOpen ({ hasStarted, callers }: Flight): boolean {
  return !hasStarted && callers.size > 0
}

/** Aborts when the last caller has left. Nobody joins once the query has started, so a sole caller's will do. */
function signalFor (flight: Flight): AbortSignal {
  const [first] = flight.callers
  if (first == null) return AbortSignal.abort()
  if (flight.callers.size === 1) return first.signal
  flight.controller = new AbortController()
  setMaxListeners(Infinity, flight.controller.signal)
  return flight.controller.signal
}

/**
 * Lets concurrent reads of one thing share a query. A caller joins only a query that has not started, since one
 * that has may have missed a write acknowledged before the call. So there are at most two: one running, one waiting.
 */
export class Coalescer {
  private readonly latest = new Map<string, Flight>()

  async read (name: string, operation: Operation, read: Read): Promise<Reading> {
    const ahead = this.latest.get(name)
    const flight = ahead != null && isOpen(ahead) ? ahead : this.plan(name, ahead, read)
    if (flight.callers.add(operation).size > 1) operation.onWaiting?.()
    try {
      return await unlessAborted(flight.result, operation.signal)
    } catch (error) {
      if (!operation.signal.aborted) throw error
      const isLast = flight.callers.delete(operation) && flight.callers.size === 0
      if (isLast) flight.controller?.abort(error)
      if (!hasCode(error, 'ERR_TIMEOUT')) throw error
      // The last to reach its deadline ends the query, and gets whatever has arrived.
      if (isLast && flight.hasStarted) return await flight.result
      const fault = "The key's replicas did not answer before the deadline"
      throw new DrsError('ERR_UNREACHABLE', `${fault}; try again, or allow longer`)
    }
  }

  private plan (name: string, ahead: Flight | undefined, read: Read): Flight {
    const callers = new Set<Operation>()
    const onProgress: Operation['onProgress'] = event => callers.forEach(caller => caller.onProgress?.(event))
    const run = async (): Promise<Reading> => {
      try {
        const signal = signalFor(flight)
        signal.throwIfAborted()
        flight.hasStarted = true
        const wantsProgress = [...callers].some(caller => caller.onProgress != null)
        return await read({ signal, onProgress: wantsProgress ? onProgress : undefined })
      } finally {
        if (this.latest.get(name) === flight) this.latest.delete(name)
      }
    }
    const turn = ahead?.result ?? Promise.resolve()
    const flight: Flight = { callers, hasStarted: false, result: turn.then(run, run) }
    this.latest.set(name, flight)
    return flight
  }
}
