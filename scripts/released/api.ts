// The admin API over plain `fetch`, so that neither version's client stands between a check and a daemon.
import { parseLines } from '../support/replies.js'
import { interrupted } from '../support/trial.js'
import { inTime } from './expect.js'

export interface Link {
  '/': string
}

export interface Receipt {
  cid: Link
  version: number
  replicas: number
}

export interface Bundle {
  cid: Link
}

export interface StoredRecord {
  cid: Link
  signer: string
  id: string
  version: number
  value?: unknown
  bundle?: Bundle
}

export interface Status {
  state: string
  mode: string
  undelivered: number
  counters: { requestsSent: number, recordsRepaired: number }
}

type Query = Record<string, string>

export class Api {
  constructor (private readonly owner: string, readonly url: string, readonly token: string) {}

  /** `route` is a method and a path. A refusal is thrown, with its code in the message. */
  async text (route: string, query: Query = {}, body?: string, type = 'application/json'): Promise<string> {
    const [method, path] = route.split(' ')
    const headers = new Headers({ authorization: `Bearer ${this.token}` })
    if (body != null) headers.set('content-type', type)
    const url = `${this.url}${path}?${new URLSearchParams(query)}`
    const title = `${route} at ${this.owner}`
    const response = await inTime(fetch(url, { method, headers, body, signal: interrupted }), title)
    const text = await inTime(response.text(), title)
    if (!response.ok) throw new Error(`${title} gave ${response.status}: ${text}`)
    return text
  }

  async json<Reply = unknown> (route: string, query?: Query, body?: object): Promise<Reply> {
    return JSON.parse(await this.text(route, query, JSON.stringify(body)))
  }

  async status (): Promise<Status> {
    return this.json('GET /v1/status')
  }

  async publish (key: string, value: unknown, options: object = {}): Promise<Receipt> {
    return this.json('POST /v1/publish', {}, { key, value, ...options })
  }

  async delete (key: string): Promise<Receipt> {
    return this.json('POST /v1/delete', {}, { key })
  }

  async get (key: string, query: Query = {}): Promise<StoredRecord[]> {
    return parseLines(await this.text('GET /v1/records', { key, ...query }))
  }

  /** Asks no other node, and so sets off no read repair. */
  async local (key: string): Promise<StoredRecord[]> {
    return this.get(key, { local: 'true' })
  }

  /** The visible records that the node itself holds, in a fixed order. */
  async list (): Promise<StoredRecord[]> {
    const records = parseLines<StoredRecord>(await this.text('GET /v1/list'))
    return records.sort((a, b) => a.cid['/'].localeCompare(b.cid['/']))
  }

  /** The CIDs of all that the node itself holds, with deletions and the history of chains, in a fixed order. */
  async holdings (): Promise<string[]> {
    const bundles = parseLines<Bundle>(await this.text('GET /v1/export'))
    return bundles.map(({ cid }) => cid['/']).sort()
  }
}
