// What the clients and the dashboard need to speak to the servers. It loads no codec.
import { HTTP } from '../common/defaults.js'
import { DrsError, inert } from '../common/errors.js'
import { QuorumError } from '../record/record-store.js'
import { parseJson, stringifyJson } from './json.js'
import type { LinkParser } from './json.js'
import type { ErrorCode } from '../common/errors.js'
import type { Receipt } from '../record/record-store.js'

export const JSON_TYPE = 'application/json'
export const LINES_TYPE = 'application/x-ndjson'
export const EVENTS_TYPE = 'text/event-stream'

/** On a reply that no majority of the key's owners has confirmed. An empty one has no other way to say so. */
export const UNCONFIRMED_HEADER = 'drs-unconfirmed'

/** Advice for people, on a query that is valid but probably a slip. */
export const NOTE_HEADER = 'drs-note'
/** Beside it, for some kinds of advice. */
export const NOTE_CODE_HEADER = 'drs-note-code'

export type QueryParameters = Record<string, string | number | boolean | undefined | Array<string | object>>

/** A token travels in a header. */
export function checkToken (token: string): void {
  if (!/^[!-~]+$/.test(token)) {
    throw new DrsError('ERR_INVALID_ARGUMENT', 'A token is printable ASCII with no spaces; trim its line end')
  }
}

/** Keys travel here, and never in a path, where `..`, `//` and `%2F` are at the mercy of every proxy. */
export function queryString (parameters: QueryParameters): string {
  const search = new URLSearchParams()
  for (const [name, value] of Object.entries(parameters)) {
    for (const part of value === undefined ? [] : [value].flat()) {
      search.append(name, typeof part === 'object' ? stringifyJson(part) : String(part))
    }
  }
  // As a +, a space would draw the server's advice on plus signs.
  const text = search.toString().replaceAll('+', '%20')
  return text === '' ? '' : `?${text}`
}

/** The error that a server's `{ error }` stands for, or undefined if the body is something else. */
export function errorIn (body: unknown): DrsError | undefined {
  const { code, message, receipt, queued } = (body as { error?: Record<string, unknown> } | null)?.error ?? {}
  if (typeof code !== 'string' || !/^ERR_[A-Z_]{1,40}$/.test(code) || typeof message !== 'string') return undefined
  const text = inert(message.slice(0, HTTP.maxMessageCharacters))
  if (code === 'ERR_QUORUM' && receipt != null) return new QuorumError(text, receipt as Receipt, queued === true)
  return new DrsError(code as ErrorCode, text)
}

/** One line of a reply. It throws the server's error if the line holds one, and `malformed()` if it holds no object. */
export function parseReply<T> (line: string, malformed: () => DrsError, parseLink?: LinkParser): T {
  let data: unknown
  try {
    data = parseJson(line, parseLink)
  } catch {
    throw malformed()
  }
  if (typeof data !== 'object' || data === null) throw malformed()
  const error = errorIn(data)
  if (error != null) throw error
  return data as T
}

/** Splits a body into lines, the last of which needs no line end. */
export async function* linesOf (chunks: AsyncIterable<Uint8Array>, maxLineLength: number): AsyncGenerator<string> {
  const decoder = new TextDecoder()
  let rest = ''
  for await (const chunk of chunks) {
    const lines = decoder.decode(chunk, { stream: true }).split('\n')
    lines[0] = rest + lines[0]
    if (lines.some(line => line.length > maxLineLength)) {
      throw new DrsError(
        'ERR_BODY_TOO_LARGE',
        `The server sent a line of over ${maxLineLength} characters; if its records are that large, raise maxValueBytes`
      )
    }
    rest = lines.pop() ?? ''
    yield* lines
  }
  if (rest !== '') yield rest
}

/** The data of a line of server-sent events. Ours take one line each, which names its own type. */
export function dataOf (line: string): string | undefined {
  return line.startsWith('data:') ? line.slice('data:'.length).trim() : undefined
}

/** Not every browser can iterate over a stream. */
export async function* chunksOf ({ body }: Response): AsyncGenerator<Uint8Array> {
  const reader = body?.getReader()
  if (reader == null) return
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value
  } finally {
    reader.cancel().catch(() => {})
  }
}
