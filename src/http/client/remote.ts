// Requests to a server that is not trusted, and what can be believed of its answers.
import { systemClock } from '../../common/clock.js'
import { HTTP } from '../../common/defaults.js'
import { maxBundleBytes } from '../../common/limits.js'
import { DrsError, inert, messageOf, quote, isOwnShortcoming, unreadableError } from '../../common/errors.js'
import { justReceived } from '../../record/result.js'
import { Verifier } from '../../record/verifier.js'
import { checkTimeout } from '../../service/operation.js'
import { decodeCid } from '../decode.js'
import { stringifyJson } from '../json.js'
import { JSON_TYPE, UNCONFIRMED_HEADER, checkToken, chunksOf, linesOf, parseReply, queryString } from '../wire.js'
import type { ClientOptions } from './interface.js'
import type { Clock } from '../../common/clock.js'
import type { Limits } from '../../common/limits.js'
import type { RecordKey } from '../../record/key.js'
import type { HeldRecord } from '../../record/result.js'
import type { RecordReply } from '../admin-types.js'
import type { QueryParameters } from '../wire.js'

interface Exchange {
  path: string
  parameters: QueryParameters
  /** By default GET, or with a body PUT. */
  method?: string
  body?: object
  /** The type of a good answer. */
  accept: string
  maxBytes: number
  signal: AbortSignal
  /** Called before the first line, if the server says that its answer is unconfirmed. */
  onUnconfirmed?(): void
}

// A list of empty byte strings takes 19 characters for each byte, and a bundle has room for two values.
const MAX_CHARACTERS_PER_BYTE = 12

export class Remote {
  readonly verifier: Verifier
  readonly limits: Limits
  readonly clock: Clock
  readonly timeoutMs: number
  readonly maxResponseBytes: number
  private readonly base: string
  private readonly token?: string

  constructor (options: ClientOptions) {
    const { url, token, clock = systemClock } = options
    const { timeoutMs = HTTP.clientTimeoutMs, maxResponseBytes = HTTP.maxResponseBytes } = options
    if (!/^https?:\/\/[^?#@]+$/i.test(String(url)) || !URL.canParse(url)) {
      throw new DrsError(
        'ERR_INVALID_ARGUMENT',
        `${quote(String(url))} is not a server's URL; give one like https://gateway.example`
      )
    }
    if (token != null) checkToken(token)
    if (!(maxResponseBytes > 0)) throw new DrsError('ERR_INVALID_ARGUMENT', 'maxResponseBytes must be a number above 0')
    checkTimeout(timeoutMs)
    this.verifier = new Verifier(options)
    this.limits = this.verifier.limits
    this.clock = clock
    this.timeoutMs = timeoutMs
    this.maxResponseBytes = maxResponseBytes
    this.base = new URL(url).href.replace(/\/$/, '')
    this.token = token
  }

  /** The lines of a good answer. Any other is thrown as its error. */
  async* lines (exchange: Exchange): AsyncGenerator<string> {
    const { path, parameters, method, body, accept, maxBytes, signal, onUnconfirmed } = exchange
    const headers: Record<string, string> = { accept }
    if (this.token != null) headers.authorization = `Bearer ${this.token}`
    if (body != null) headers['content-type'] = JSON_TYPE
    const sending = body == null ? { method } : { method: 'PUT', body: stringifyJson(body) }
    try {
      const url = this.base + path + queryString(parameters)
      const response = await fetch(url, { ...sending, headers, signal, redirect: 'error', credentials: 'omit' })
      const isGood = response.ok && response.headers.get('content-type')?.startsWith(accept) === true
      if (isGood && response.headers.has(UNCONFIRMED_HEADER)) onUnconfirmed?.()
      const chunks = bounded(chunksOf(response), isGood ? maxBytes : this.maxResponseBytes)
      for await (const line of linesOf(chunks, MAX_CHARACTERS_PER_BYTE * maxBundleBytes(this.limits))) {
        if (!isGood) {
          if (line.startsWith('{"error"')) this.read(line)
          break
        }
        yield line
      }
      if (!isGood) throw this.foreignAnswer(response.status)
    } catch (error) {
      signal.throwIfAborted()
      if (error instanceof DrsError) throw error
      const reason = inert(messageOf((error as Error).cause ?? error))
      const message = `The connection to ${this.base} failed (${reason}); check the URL, and that the server runs`
      throw new DrsError('ERR_CONNECTION', message, { cause: error })
    }
  }

  /** Throws the server's error, if that is what the line holds. */
  read (line: string): Record<string, unknown> {
    return parseReply(line, () => this.brokenAnswer())
  }

  brokenAnswer (): DrsError {
    return new DrsError('ERR_PROTOCOL', `The answer from ${this.base} is malformed; check the URL`)
  }

  /**
   * Undefined unless the reply's bundle is a correct record of `key`. Its other fields can only shorten a time to live,
   * or cast doubt. It throws for a record that only this side's limits or schemes refuse.
   */
  async verify (reply: unknown, key: RecordKey): Promise<HeldRecord | undefined> {
    const now = this.clock.now()
    try {
      const { bundle: { cid, blocks }, expires, unconfirmed } = reply as Required<RecordReply>
      const bundle = {
        cid: decodeCid(String(cid)),
        blocks: blocks.map(({ cid, bytes }) => ({ cid: decodeCid(String(cid)), bytes }))
      }
      const record = await this.verifier.verifyBundle(bundle, now, key)
      record.checkClock(now)
      const { liveUntil } = justReceived(record, now)
      const claimed = record.ttlMs === Infinity ? NaN : Date.parse(expires ?? '')
      const doubt = unconfirmed === true ? { unconfirmed } : {}
      return { record, liveUntil: claimed < liveUntil ? claimed : liveUntil, ...doubt }
    } catch (error) {
      if (isOwnShortcoming(error)) throw unreadableError(error)
      return undefined
    }
  }

  private foreignAnswer (status: number): DrsError {
    // A proxy answers with a 5xx of its own while the server behind it is away.
    const code = status >= 500 ? 'ERR_CONNECTION' : 'ERR_PROTOCOL'
    return new DrsError(code, `The answer from ${this.base} (status ${status}) is not a record store's; check the URL`)
  }
}

export function tooLarge (maxBytes: number): DrsError {
  return new DrsError(
    'ERR_BODY_TOO_LARGE',
    `The server sent more than the limit of ${maxBytes} bytes (maxResponseBytes); ask for less, or raise it`
  )
}

async function* bounded (chunks: AsyncIterable<Uint8Array>, maxBytes: number): AsyncGenerator<Uint8Array> {
  let bytes = 0
  for await (const chunk of chunks) {
    bytes += chunk.byteLength
    if (bytes > maxBytes) throw tooLarge(maxBytes)
    yield chunk
  }
}
