// The admin API, as the page calls it.
import { HTTP } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { stringifyJson } from '../json.js'
import { JSON_TYPE, chunksOf, linesOf, parseReply, queryString } from '../wire.js'
import type { QueryParameters } from '../wire.js'

interface CallOptions {
  parameters?: QueryParameters
  /** Makes it a POST. */
  body?: object
  signal?: AbortSignal
}

// Not a cookie, which every other port of this host would be sent too.
const SESSION = 'drs-session'

/** Also for what a proxy says in the daemon's place. */
const noAnswer = (): DrsError => new DrsError('ERR_CONNECTION', 'The daemon does not answer; check that it is running')

export function hasSession (): boolean {
  return sessionStorage.getItem(SESSION) != null
}

export async function signIn (code: string): Promise<void> {
  sessionStorage.setItem(SESSION, (await call<{ token: string }>('sign-in', { body: { code } })).token)
}

export function read<T> (line: string): T {
  return parseReply(line, noAnswer)
}

export async function* lines (path: string, options: CallOptions = {}): AsyncGenerator<string> {
  const { parameters = {}, body, signal = AbortSignal.timeout(HTTP.clientTimeoutMs) } = options
  const headers = { authorization: `Bearer ${sessionStorage.getItem(SESSION)}`, 'content-type': JSON_TYPE }
  const sending = body == null ? {} : { method: 'POST', body: stringifyJson(body) }
  try {
    const response = await fetch(`v1/${path}${queryString(parameters)}`, { ...sending, headers, signal })
    for await (const line of linesOf(chunksOf(response), Infinity)) {
      if (response.ok) yield line
      else read(line)
    }
    if (!response.ok) throw noAnswer()
  } catch (error) {
    throw error instanceof DrsError ? error : noAnswer()
  }
}

export async function list<T> (path: string, options?: CallOptions): Promise<T[]> {
  const items: T[] = []
  for await (const line of lines(path, options)) items.push(read(line))
  return items
}

export async function call<T> (path: string, options?: CallOptions): Promise<T> {
  return (await list<T>(path, options))[0]
}
