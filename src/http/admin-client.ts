// The command line's client. It must load fast, so it imports no codec, schema library or libp2p, and not fetch.
import { HTTP } from '../common/defaults.js'
import { DrsError, hasCode, inert } from '../common/errors.js'
import { stringifyJson } from './json.js'
import {
  JSON_TYPE,
  LINES_TYPE,
  NOTE_CODE_HEADER,
  NOTE_HEADER,
  UNCONFIRMED_HEADER,
  dataOf,
  errorIn,
  linesOf,
  parseReply,
  queryString
} from './wire.js'
import type {
  BatchResult,
  CertificateReply,
  DeleteRequest,
  ExpelRequest,
  ExpulsionReply,
  GetRequest,
  HistoryRequest,
  ListRequest,
  PeerReply,
  PublishRequest,
  ReceiptReply,
  RecordReply,
  ServicesReply,
  ServicesRequest,
  StatusReply,
  WatchReply,
  WatchRequest
} from './admin-types.js'
import type { LinkParser } from './json.js'
import type { QueryParameters } from './wire.js'
import type { Advice, AdviceCode } from '../common/advice.js'
import type { Bundle } from '../record/blocks.js'
import type { ImportOutcome } from '../service/interface.js'
import type { IncomingMessage } from 'node:http'

// An import would read every export, which on newer versions of Node loads fetch.
const http = process.getBuiltinModule('node:http')

interface Deadline { timeoutMs?: number }
interface Strict extends Deadline { strict?: boolean }
interface Body { type: string, text: string }

const MISSED_HEARTBEATS = 3

const jsonBody = (data: unknown): Body => ({ type: JSON_TYPE, text: stringifyJson(data) })

/** JSON has no Infinity. */
function withLife (request: PublishRequest): PublishRequest {
  return request.expiresInMs === Infinity ? { ...request, expiresInMs: undefined, expires: 'never' } : request
}

function adviceIn ({ headers }: IncomingMessage): Advice | undefined {
  const message = headers[NOTE_HEADER]?.toString()
  return message == null ? undefined : { message, code: headers[NOTE_CODE_HEADER] as AdviceCode | undefined }
}

/** Fails with the daemon's own `DrsError` or `QuorumError`, or with `ERR_CONNECTION`. `signal` aborts all its calls. */
export class AdminClient {
  /** Called when a read's reply says that it is unconfirmed, even an empty one. */
  onUnconfirmed?: () => void
  /** The daemon's advice on the last call, if it had any. */
  advice?: Advice

  constructor (private readonly options: { url: string, token: string, signal?: AbortSignal }) {}

  async publish (request: PublishRequest): Promise<ReceiptReply> {
    return this.call('POST', '/v1/publish', {}, jsonBody(withLife(request)), request)
  }

  async delete (request: DeleteRequest): Promise<ReceiptReply> {
    return this.call('POST', '/v1/delete', {}, jsonBody(request), request)
  }

  /** Without `key`, under the one that was signed. */
  async put ({ cid, blocks }: Bundle, options: Strict & { key?: string } = {}): Promise<ReceiptReply> {
    return this.call('PUT', '/v1/records', { ...options }, jsonBody({ cid, blocks }))
  }

  get (key: string, request: GetRequest = {}): AsyncGenerator<RecordReply> {
    return this.items('/v1/records', { key, ...request })
  }

  query (key: string, request: ListRequest = {}): AsyncGenerator<RecordReply> {
    return this.items('/v1/query', { key, ...request })
  }

  list (request: ListRequest = {}): AsyncGenerator<RecordReply> {
    return this.items('/v1/list', { ...request })
  }

  /** Ends only by an error, an abort or a `break`. */
  async* watch (key: string, request: WatchRequest = {}): AsyncGenerator<WatchReply> {
    for await (const line of this.lines('GET', '/v1/watch', { key, ...request })) {
      const data = dataOf(line)
      if (data != null) yield this.read(data)
    }
  }

  async history (key: string, request: HistoryRequest = {}): Promise<{ records: RecordReply[], forks: RecordReply[] }> {
    return this.call('GET', '/v1/history', { key, ...request })
  }

  async services (request: ServicesRequest = {}): Promise<ServicesReply> {
    return this.call('GET', '/v1/services', { ...request })
  }

  async pin (key: string, options: Deadline = {}): Promise<number> {
    return (await this.call<{ records: number }>('PUT', '/v1/pins', { key, ...options })).records
  }

  async unpin (key: string): Promise<boolean> {
    return (await this.call<{ wasPinned: boolean }>('DELETE', '/v1/pins', { key })).wasPinned
  }

  async pins (): Promise<Array<{ key: string, name?: string }>> {
    const { keys, names } = await this.call<{ keys: string[], names?: Array<string | null> }>('GET', '/v1/pins')
    return keys.map((key, index) => ({ key, name: names?.[index] ?? undefined }))
  }

  /** With real CIDs. */
  async* export (options: Strict & { key?: string } = {}): AsyncGenerator<Bundle> {
    const { CID } = await import('multiformats/cid')
    yield* this.items<Bundle>('/v1/export', { ...options }, text => CID.parse(text))
  }

  /** A result for each, in order. Any number may be given: they go in as few requests as fit. */
  async publishMany (requests: PublishRequest[]): Promise<Array<BatchResult<{ receipt: ReceiptReply }>>> {
    return this.batch('/v1/batch/publish', {}, requests.map(withLife))
  }

  async importMany (
    bundles: Bundle[],
    options: Strict = {}
  ): Promise<Array<BatchResult<{ outcome: ImportOutcome }>>> {
    return this.batch('/v1/batch/import', { ...options }, bundles.map(({ cid, blocks }) => ({ cid, blocks })))
  }

  async expel (request: ExpelRequest): Promise<ExpulsionReply> {
    return this.call('POST', '/v1/expulsions', {}, jsonBody(request), request)
  }

  async putExpulsion ({ cid, blocks }: Bundle, options: Deadline = {}): Promise<ExpulsionReply> {
    return this.call('PUT', '/v1/expulsions', { ...options }, jsonBody({ cid, blocks }))
  }

  async putCertificate ({ cid, blocks }: Bundle, options: Deadline = {}): Promise<CertificateReply> {
    return this.call('PUT', '/v1/certificate', { ...options }, jsonBody({ cid, blocks }))
  }

  async status (): Promise<StatusReply> {
    return this.call('GET', '/v1/status')
  }

  async peers (): Promise<PeerReply[]> {
    return (await this.call<{ peers: PeerReply[] }>('GET', '/v1/peers')).peers
  }

  /** Resolves with the peer IDs. */
  async forget (peers: string[] = []): Promise<string[]> {
    return (await this.call<{ forgotten: string[] }>('DELETE', '/v1/peers', { peer: peers })).forgotten
  }

  async canStop (): Promise<boolean> {
    return (await this.call<{ safe: boolean }>('GET', '/v1/safe')).safe
  }

  async leave (): Promise<void> {
    await this.call('POST', '/v1/leave')
  }

  /** Fails with `ERR_NOT_READY` while the node cannot serve, as when it is joining, cut off or expelled. */
  async ready (): Promise<void> {
    await this.call('GET', '/v1/ready')
  }

  /** Signs in once, within ten minutes. */
  async dashboardLink (): Promise<string> {
    return `${this.options.url}/#code=${(await this.call<{ code: string }>('POST', '/v1/sign-in/code')).code}`
  }

  private async batch<T> (path: string, parameters: QueryParameters, items: object[]): Promise<Array<BatchResult<T>>> {
    const results = new Array<BatchResult<T>>(items.length)
    let part = { indexes: [] as number[], text: '', bytes: 0 }
    const send = async (): Promise<void> => {
      const { indexes, text } = part
      part = { indexes: [], text: '', bytes: 0 }
      if (indexes.length === 0) return
      try {
        const body = { type: LINES_TYPE, text }
        const reply = await this.call<{ results: Array<BatchResult<T>> }>('POST', path, parameters, body)
        reply.results.forEach((result, at) => {
          results[indexes[at]] = result.error == null ? result : { error: errorIn(result) } as BatchResult<T>
        })
      } catch (error) {
        // Only a line that is too large by itself gets here.
        if (!hasCode(error, 'ERR_BODY_TOO_LARGE')) throw error
        for (const index of indexes) results[index] = { error } as BatchResult<T>
      }
    }
    for (const [index, item] of items.entries()) {
      let line: string
      try {
        line = `${stringifyJson(item)}\n`
      } catch (error) {
        results[index] = { error } as BatchResult<T>
        continue
      }
      const bytes = Buffer.byteLength(line)
      if (part.indexes.length === HTTP.maxBatchLines || part.bytes + bytes > HTTP.maxAdminBodyBytes) await send()
      part.indexes.push(index)
      part.text += line
      part.bytes += bytes
    }
    await send()
    return results
  }

  private async call<T> (
    method: string,
    path: string,
    parameters: QueryParameters = {},
    body?: Body,
    deadline?: Deadline
  ): Promise<T> {
    let text = ''
    for await (const line of this.lines(method, path, parameters, body, deadline)) text += line
    return this.read(text)
  }

  private async* items<T> (path: string, parameters: QueryParameters, parseLink?: LinkParser): AsyncGenerator<T> {
    for await (const line of this.lines('GET', path, parameters)) yield this.read(line, parseLink)
  }

  private read<T> (text: string, parseLink?: LinkParser): T {
    return parseReply(text, () => this.strangeAnswer(), parseLink)
  }

  private async* lines (
    method: string,
    path: string,
    parameters: QueryParameters,
    body?: Body,
    { timeoutMs = 0 }: Deadline = parameters
  ): AsyncGenerator<string> {
    const { url, token, signal } = this.options
    let response: IncomingMessage | undefined
    try {
      response = await new Promise<IncomingMessage>((resolve, reject) => {
        // A batch, a list and a leave take as long as their work does. Otherwise silence beyond the deadline is a
        // stuck daemon.
        const isUnbounded = body?.type === LINES_TYPE || path === '/v1/list' || path === '/v1/leave'
        const timeout = isUnbounded ? 0 : timeoutMs + HTTP.idleTimeoutMs
        const headers = { authorization: `Bearer ${token}`, ...(body == null ? {} : { 'content-type': body.type }) }
        const target = url + path + queryString(parameters)
        const request = http.request(target, { method, headers, signal, agent: false }, resolve)
        request.setTimeout(timeout, () => request.destroy(this.noAnswer()))
        request.once('response', () => request.setTimeout(0)).on('error', reject).end(body?.text)
      })
      if (response.headers[UNCONFIRMED_HEADER] != null) this.onUnconfirmed?.()
      this.advice = adviceIn(response)
      const chunks = path === '/v1/watch' ? this.whileBeating(response) : response
      for await (const line of linesOf(chunks, HTTP.maxLineCharacters)) {
        if (response.statusCode === 200) yield line
        else this.read(line)
      }
      if (response.statusCode !== 200) throw this.strangeAnswer()
    } catch (error) {
      signal?.throwIfAborted()
      if (error instanceof DrsError) throw error
      throw this.connectionError(error as NodeJS.ErrnoException)
    } finally {
      response?.destroy()
    }
  }

  /** A watch has heartbeats, so silence is a daemon that has frozen. Time that the reader takes does not count. */
  private async* whileBeating (response: IncomingMessage): AsyncGenerator<Uint8Array> {
    let lastWord: NodeJS.Immediate | undefined
    // If this process was the one suspended, the heartbeats are waiting, and are read before that.
    const onSilence = (): void => { lastWord = setImmediate(() => response.destroy(this.noAnswer())) }
    let timer = setTimeout(onSilence, MISSED_HEARTBEATS * HTTP.heartbeatMs)
    const relax = (): void => {
      clearTimeout(timer)
      clearImmediate(lastWord)
    }
    try {
      for await (const chunk of response) {
        relax()
        yield chunk
        timer = setTimeout(onSilence, MISSED_HEARTBEATS * HTTP.heartbeatMs)
      }
    } finally {
      relax()
    }
  }

  private noAnswer (): DrsError {
    const url = inert(this.options.url)
    return new DrsError('ERR_TIMEOUT', `The daemon at ${url} does not answer; check that it is not suspended`)
  }

  private connectionError (cause: NodeJS.ErrnoException): DrsError {
    const url = inert(this.options.url)
    const { code = 'no answer' } = cause
    const message = code === 'ECONNREFUSED'
      ? `No daemon is running at ${url}; start one with drs daemon`
      : `The connection to the daemon at ${url} failed (${code}); check that it is still running`
    return new DrsError('ERR_CONNECTION', message, { cause })
  }

  private strangeAnswer (): DrsError {
    const url = inert(this.options.url)
    return new DrsError('ERR_PROTOCOL', `What answers at ${url} is not a drs daemon; check the address`)
  }
}
