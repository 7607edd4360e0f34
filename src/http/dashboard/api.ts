// The admin API, as the page calls it.
import { HTTP } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { parseJson, stringifyJson } from '../json.js'
import { JSON_TYPE, chunksOf, errorIn, linesOf, queryString } from '../wire.js'
import type { Parameters } from '../wire.js'

interface Request {
  parameters?: Parameters
  /** Makes it a POST. */
  body?: object
  signal?: AbortSignal
}

// Not a cookie, which every other port of this host would be sent too.
const SESSION = 'drs-session'

export function hasSession (): boolean {
  return sessionStorage.getItem(SESSION) != null
}

export async function signIn (code: string): Promise<void> {
  sessionStorage.setItem(SESSION, (await call<{ token: string }>('sign-in', { body: { code } })).token)
}

export function read<T> (line: string): T {
  const data = parseJson(line)
  const error = errorIn(data)
  if (error != null) throw error
  return data as T
}

export async function* lines (path: string, { parameters = {}, body, signal = AbortSignal.timeout(HTTP.clientTimeoutMs) }: Request = {}): AsyncGenerator<string> {
  const headers = { authorization: `Bearer ${sessionStorage.getItem(SESSION)}`, 'content-type': JSON_TYPE }
  const sending = body == null ? {} : { method: 'POST', body: stringifyJson(body) }
  try {
    const response = await fetch(`v1/${path}${queryString(parameters)}`, { ...sending, headers, signal })
    for await (const line of linesOf(chunksOf(response), Infinity)) yield response.ok ? line : read(line)
  } catch (error) {
    throw error instanceof DrsError ? error : new DrsError('ERR_CONNECTION', 'The daemon does not answer; check that it is running')
  }
}

export async function list<T> (path: string, request?: Request): Promise<T[]> {
  const items: T[] = []
  for await (const line of lines(path, request)) items.push(read(line))
  return items
}

export async function call<T> (path: string, request?: Request): Promise<T> {
  return (await list<T>(path, request))[0]
}
