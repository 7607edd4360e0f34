import { isCount } from '../../common/cbor.js'
import { NETWORK } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { checkOptions } from '../../common/options.js'
import { toHex } from '../../common/platform.js'
import { pause, withTimeout } from '../../common/tasks.js'
import { cidOf } from '../../record/blocks.js'
import { bundleOf, unpack } from '../../record/bundle.js'
import { base58, parseKey, peerMultihash } from '../../record/key.js'
import { checkId } from '../../record/parse.js'
import { Matcher } from '../../record/query.js'
import { QuorumError } from '../../record/record-store.js'
import { advise } from '../../service/advice.js'
import { checkTimeout, isStrictIn } from '../../service/operation.js'
import { adviceOnBlankId, adviceOnEmptyKey } from '../../service/read/advice.js'
import { readOptionsOf, watchOptionsOf } from '../../service/read/options.js'
import { Presenter } from '../../service/read/presenter.js'
import { Winners } from '../../service/read/winners.js'
import { Link } from '../json.js'
import { JSON_TYPE, LINES_TYPE } from '../wire.js'
import { Remote } from './remote.js'
import { watchRemote } from './watch.js'
import type { Client, ClientGetOptions, ClientOptions, ClientPutOptions, ClientWatchOptions } from './interface.js'
import type { Bundle } from '../../record/blocks.js'
import type { KeyInput, RecordKey } from '../../record/key.js'
import type { Receipt } from '../../record/record-store.js'
import type { DrsRecord } from '../../record/result.js'
import type { WatchEvent } from '../../service/interface.js'
import type { QueryParameters } from '../wire.js'
import type { AbortOptions } from '@libp2p/interface'

/** A client of a gateway, or with a token of a daemon's admin API. It verifies all that it is sent. */
export function createClient (options: ClientOptions): Client {
  checkOptions('createClient', options)
  return new HttpClient(new Remote(options))
}

class HttpClient implements Client {
  constructor (private readonly remote: Remote) {}

  async put (input: KeyInput, bundle: Bundle, options: ClientPutOptions = {}): Promise<Receipt> {
    const { remote, remote: { clock, limits, verifier } } = this
    checkOptions("a client's put", options)
    const record = await verifier.verifyBundle(bundle, clock.now(), parseKey(input, limits.maxKeyBytes))
    // Only the count of copies is the server's word.
    const receiptOf = (reply: unknown): Receipt => {
      const { cid: named, replicas, changed, removed, unconfirmed, unkept } = reply as Record<string, unknown>
      const cid = cidOf(record.hash)
      const isOurs = named instanceof Link && named.toString() === cid.toString()
      if (!isOurs || !isCount(replicas) || typeof changed !== 'boolean') throw remote.brokenAnswer()
      const receipt: Receipt = { cid, version: record.version, replicas, changed }
      if (typeof removed === 'boolean') receipt.removed = removed
      if (unconfirmed === true) receipt.unconfirmed = true
      if (unkept === true) receipt.unkept = true
      return receipt
    }
    return withTimeout(clock, this.timeoutOf(options), options.signal, async signal => {
      const body = bundleOf(unpack(record.packed))
      const maxBytes = remote.maxResponseBytes
      const parameters = { strict: isStrictIn(options) || undefined }
      const answer = remote.lines({ path: '/v1/records', parameters, body, accept: JSON_TYPE, maxBytes, signal })
      for await (const line of answer) return receiptOf(remote.read(line))
      throw remote.brokenAnswer()
    }).catch(error => {
      if (error instanceof QuorumError) throw new QuorumError(error.message, receiptOf(error.receipt), error.queued)
      throw error
    })
  }

  async get<Value> (input: KeyInput, given: ClientGetOptions = {}): Promise<Array<DrsRecord<Value>>> {
    const { remote } = this
    const options = readOptionsOf("a client's get", given)
    const { id } = options
    const { key, presenter, parameters } = this.prepare(input, options)
    if (id != null) checkId(id, remote.limits)
    const winners = new Winners()
    let isUnconfirmed = false
    await withTimeout(remote.clock, this.timeoutOf(options), options.signal, async signal => {
      const answer = remote.lines({
        path: '/v1/records',
        parameters: { ...parameters, id },
        accept: LINES_TYPE,
        maxBytes: remote.maxResponseBytes,
        signal,
        onUnconfirmed: () => { isUnconfirmed = true }
      })
      for await (const line of answer) {
        signal.throwIfAborted()
        const held = await remote.verify(remote.read(line), key)
        if (held != null && (id == null || held.record.id === id)) winners.add({ ...held, guardUntil: 0 })
      }
    })
    if (isUnconfirmed) options.onProgress?.(new CustomEvent('drs:unconfirmed') as never)
    const records = await presenter.presentAll([...winners.values()])
    // The server is sent only the key's hash, so it cannot tell.
    if (records.length === 0) advise(options, adviceOnEmptyKey(input, id))
    return records as Array<DrsRecord<Value>>
  }

  async resolve<Value> (key: KeyInput, options?: ClientGetOptions): Promise<DrsRecord<Value> | undefined> {
    const [best] = await this.get<Value>(key, options)
    if (options != null) advise(options, adviceOnBlankId(options, best))
    return best
  }

  watch<Value> (input: KeyInput, given: ClientWatchOptions = {}): AsyncIterable<WatchEvent<Value>> {
    const options = watchOptionsOf(given)
    const { key, presenter, parameters } = this.prepare(input, options)
    const matcher = new Matcher(options)
    // The server cannot look into values that only this side can open.
    const where = options.decryptWith == null
      ? matcher.comparisons
      : matcher.comparisons.filter(({ field }) => !field.startsWith('value'))
    const stale = options.onStale == null ? undefined : true
    const narrowed = { ...parameters, prefix: options.prefix, where, stale }
    const events = watchRemote(this.remote, { ...options, key, presenter, matcher, parameters: narrowed })
    return events as AsyncIterable<WatchEvent<Value>>
  }

  async ready ({ signal }: AbortOptions = {}): Promise<void> {
    const { clock, timeoutMs } = this.remote
    for (;;) {
      try {
        return await withTimeout(clock, timeoutMs, signal, async deadline => this.call('GET', '/v1/ready', deadline))
      } catch (error) {
        if (!hasCode(error, 'ERR_NOT_READY', 'ERR_NOT_STARTED', 'ERR_CONNECTION', 'ERR_TIMEOUT')) throw error
      }
      await pause(clock, NETWORK.minRetryMs, signal)
    }
  }

  async leave ({ signal = new AbortController().signal }: AbortOptions = {}): Promise<void> {
    await this.call('POST', '/v1/leave', signal)
  }

  private async call (method: string, path: string, signal: AbortSignal): Promise<void> {
    const { remote, remote: { maxResponseBytes: maxBytes } } = this
    for await (const line of remote.lines({ path, parameters: {}, method, accept: JSON_TYPE, maxBytes, signal })) {
      if (remote.read(line).ok === true) return
    }
    throw remote.brokenAnswer()
  }

  private timeoutOf ({ timeoutMs = this.remote.timeoutMs }: { timeoutMs?: number }): number {
    checkTimeout(timeoutMs)
    return timeoutMs
  }

  private prepare (
    input: KeyInput,
    options: ClientGetOptions
  ): { key: RecordKey, presenter: Presenter, parameters: QueryParameters } {
    const key = parseKey(input, this.remote.limits.maxKeyBytes)
    const presenter = new Presenter(this.remote, options, async () => [])
    const signer = options.signers?.map(peer => base58(peerMultihash(peer)))
    // Left out unless it is asked for, since a released server refuses what it does not know.
    const strict = isStrictIn(options) || undefined
    return { key, presenter, parameters: { multihash: toHex(key.bytes), bundle: true, signer, strict } }
  }
}
