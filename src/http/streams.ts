// Replies that are written as they are found.
import { once } from 'node:events'
import { HTTP } from '../common/defaults.js'
import { bodyOf, failureOf } from './failures.js'
import { stringifyJson } from './json.js'
import { EVENTS_TYPE } from './wire.js'
import type { Call } from './route.js'
import type { Clock } from '../common/clock.js'
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'

export type Items = AsyncIterable<unknown> | Iterable<unknown>

const asLine = (item: unknown): string => `${stringifyJson(item)}\n`

function asEvent (item: unknown): string {
  const type = (item as { type?: string }).type ?? 'error'
  return `event: ${type}\ndata: ${stringifyJson(item)}\n\n`
}

/**
 * Takes the next item only when the caller has room for it. The status waits for the first line, so that most
 * failures get their own; a later one is the last item. An array of lines is sent whole, which is cheaper, so it
 * must be short.
 */
export async function stream ({ reply, signal, log }: Call, type: string, items: Items, clock: Clock): Promise<void> {
  const { raw } = reply
  const format = type === EVENTS_TYPE ? asEvent : asLine
  const begin = (): void => {
    if (raw.headersSent) return
    reply.header('content-type', type).header('x-accel-buffering', 'no').hijack()
    raw.writeHead(200, reply.getHeaders() as OutgoingHttpHeaders)
  }
  if (type !== EVENTS_TYPE && Array.isArray(items)) {
    const body = items.map(format).join('')
    reply.header('content-length', Buffer.byteLength(body))
    begin()
    raw.end(body)
    return
  }
  let stopHeartbeats: (() => void) | undefined
  if (type === EVENTS_TYPE) {
    begin()
    raw.flushHeaders()
    stopHeartbeats = sendHeartbeats(raw, clock)
  }
  try {
    for await (const item of items) {
      signal.throwIfAborted()
      begin()
      if (!raw.write(format(item))) await once(raw, 'drain', { signal })
    }
    begin()
    raw.end()
  } catch (error) {
    if (!raw.headersSent) throw error
    raw.end(format(bodyOf(failureOf(signal.aborted ? signal.reason : error, log))))
  } finally {
    stopHeartbeats?.()
  }
}

function sendHeartbeats (response: ServerResponse, clock: Clock): () => void {
  const beat = (): void => {
    if (!response.writableNeedDrain) response.write(':\n\n')
    cancel = clock.after(HTTP.heartbeatMs, beat)
  }
  let cancel = clock.after(HTTP.heartbeatMs, beat)
  return () => cancel()
}
