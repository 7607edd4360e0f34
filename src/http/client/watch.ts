import { HTTP, NETWORK } from '../../common/defaults.js'
import { DrsError, hasCode } from '../../common/errors.js'
import { pause } from '../../common/tasks.js'
import { EVENTS_TYPE, dataOf } from '../wire.js'
import { View } from './view.js'
import type { ClientWatchOptions } from './interface.js'
import type { Remote } from './remote.js'
import type { RecordKey } from '../../record/key.js'
import type { Matcher } from '../../record/query.js'
import type { WatchEvent } from '../../service/interface.js'
import type { Presenter } from '../../service/read/presenter.js'
import type { QueryParameters } from '../wire.js'

interface Watching extends Pick<ClientWatchOptions, 'signal' | 'changes' | 'onCaughtUp' | 'onStale'> {
  key: RecordKey
  presenter: Presenter
  matcher: Matcher
  parameters: QueryParameters
}

/** As in a node's own watch, `return` also ends a `next` that is waiting. */
export function watchRemote (remote: Remote, watching: Watching): AsyncIterableIterator<WatchEvent> {
  const ending = new AbortController()
  const signal = watching.signal == null ? ending.signal : AbortSignal.any([ending.signal, watching.signal])
  const events = follow(remote, watching, signal)
  return {
    [Symbol.asyncIterator] () { return this },
    next: async () => events.next().catch(error => {
      if (ending.signal.aborted) return { done: true, value: undefined }
      throw error
    }),
    async return () {
      ending.abort()
      return events.return(undefined)
    }
  }
}

async function* follow (remote: Remote, watching: Watching, signal: AbortSignal): AsyncGenerator<WatchEvent> {
  const { key, presenter, matcher, parameters, changes, onCaughtUp, onStale } = watching
  const view = new View(remote, presenter, matcher)
  let hasConnected = false
  let hasCaughtUp = false
  let wasStale = false
  const noteStale = (isStale: boolean): void => {
    if (isStale !== wasStale) onStale?.(isStale)
    wasStale = isStale
  }
  for (let retryMs: number = NETWORK.minRetryMs; ; retryMs = Math.min(2 * retryMs, NETWORK.maxRetryMs)) {
    try {
      view.doubtAll()
      for await (const line of listen(remote, parameters, signal)) {
        hasConnected = true
        // At each line, heartbeats too, so that a server cannot keep a record alive by saying nothing.
        yield* view.applyTime()
        const data = dataOf(line)
        const { type, record, unconfirmed } = data == null ? {} : remote.read(data)
        if (type === 'caught-up') {
          yield* view.dropDoubted()
          noteStale(unconfirmed === true)
          if (!hasCaughtUp) onCaughtUp?.()
          hasCaughtUp = true
          retryMs = NETWORK.minRetryMs
        } else if (type === 'stale' || type === 'current') {
          noteStale(type === 'stale')
        } else if (record != null) {
          const held = await remote.verify(record, key)
          const event = held == null ? undefined : await view.apply(type, held)
          // The server sends renewals either way, since they move the ends that are checked here.
          if (event != null && !(changes === true && event.renewal === true)) yield event
        }
      }
      throw new DrsError('ERR_CONNECTION', 'The server ended the watch; try again')
    } catch (error) {
      signal.throwIfAborted()
      if (!hasConnected || !isWorthReconnecting(error)) throw error
    }
    if (hasCaughtUp) noteStale(true)
    yield* view.applyTime()
    // Spread out, as a restart cuts every watcher off at once.
    await pause(remote.clock, retryMs * (0.5 + Math.random() / 2), signal)
  }
}

function isWorthReconnecting (error: unknown): boolean {
  return hasCode(error, 'ERR_CONNECTION', 'ERR_TIMEOUT', 'ERR_NOT_STARTED', 'ERR_BUSY', 'ERR_RATE_LIMITED')
}

/** The lines of one connection, which fails when even the heartbeats stop. */
async function* listen (remote: Remote, parameters: QueryParameters, parent: AbortSignal): AsyncGenerator<string> {
  const silence = new AbortController()
  const signal = AbortSignal.any([parent, silence.signal])
  const onSilence = (): void => silence.abort(new DrsError('ERR_TIMEOUT', 'The server has gone silent; try again'))
  const expect = (): () => void => remote.clock.after(HTTP.idleTimeoutMs, onSilence)
  let cancel = expect()
  try {
    const answer = remote.lines({ path: '/v1/watch', parameters, accept: EVENTS_TYPE, maxBytes: Infinity, signal })
    for await (const line of answer) {
      cancel()
      signal.throwIfAborted()
      yield line
      cancel = expect()
    }
  } finally {
    cancel()
  }
}
