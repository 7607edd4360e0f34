import { isCount } from '../../common/cbor.js'
import { toHex } from '../../common/platform.js'
import { withTimeout } from '../../common/tasks.js'
import { cidOf } from '../../record/blocks.js'
import { bundleOf, unpack } from '../../record/bundle.js'
import { base58, parseKey, peerMultihash } from '../../record/key.js'
import { checkId } from '../../record/parse.js'
import { Matcher } from '../../record/query.js'
import { QuorumError } from '../../record/record-store.js'
import { Presenter } from '../../service/read/presenter.js'
import { Winners } from '../../service/read/winners.js'
import { Link } from '../json.js'
import { JSON_TYPE, LINES_TYPE } from '../wire.js'
import { Remote } from './remote.js'
import { watchRemote } from './watch.js'
import type { Client, ClientGetOptions, ClientOptions, ClientWatchOptions } from './interface.js'
import type { Bundle } from '../../record/blocks.js'
import type { KeyInput, RecordKey } from '../../record/key.js'
import type { Receipt } from '../../record/record-store.js'
import type { DrsRecord } from '../../record/result.js'
import type { WatchEvent } from '../../service/interface.js'
import type { QueryParameters } from '../wire.js'
import type { AbortOptions } from '@libp2p/interface'

/** A client of a gateway, or with a token of a daemon's admin API. It verifies all that it is sent. */
export function createClient (options: ClientOptions): Client {
  return new HttpClient(new Remote(options))
}

class HttpClient implements Client {
  constructor (private readonly remote: Remote) {}

  async put (input: KeyInput, bundle: Bundle, options: AbortOptions = {}): Promise<Receipt> {
    const { remote, remote: { clock, limits, verifier } } = this
    const record = await verifier.verifyBundle(bundle, clock.now(), parseKey(input, limits.maxKeyBytes))
    // Only the count of copies is the server's word.
    const receiptOf = (reply: unknown): Receipt => {
      const { cid: named, replicas, changed } = reply as Record<string, unknown>
      const cid = cidOf(record.hash)
      const isOurs = named instanceof Link && named.toString() === cid.toString()
      if (!isOurs || !isCount(replicas) || typeof changed !== 'boolean') throw remote.brokenAnswer()
      return { cid, version: record.version, replicas, changed }
    }
    return withTimeout(clock, remote.timeoutMs, options.signal, async signal => {
      const body = bundleOf(unpack(record.packed))
      const maxBytes = remote.maxResponseBytes
      const answer = remote.lines({ path: '/v1/records', parameters: {}, body, accept: JSON_TYPE, maxBytes, signal })
      for await (const line of answer) return receiptOf(remote.read(line))
      throw remote.brokenAnswer()
    }).catch(error => {
      if (error instanceof QuorumError) throw new QuorumError(error.message, receiptOf(error.receipt), error.queued)
      throw error
    })
  }

  async get (input: KeyInput, options: ClientGetOptions = {}): Promise<DrsRecord[]> {
    const { remote } = this
    const { id } = options
    const { key, presenter, parameters } = this.prepare(input, options)
    if (id != null) checkId(id, remote.limits)
    const winners = new Winners()
    await withTimeout(remote.clock, remote.timeoutMs, options.signal, async signal => {
      const answer = remote.lines({
        path: '/v1/records',
        parameters: { ...parameters, id },
        accept: LINES_TYPE,
        maxBytes: remote.maxResponseBytes,
        signal
      })
      for await (const line of answer) {
        signal.throwIfAborted()
        const held = await remote.verify(remote.read(line), key)
        if (held != null && (id == null || held.record.id === id)) winners.add({ ...held, guardUntil: 0 })
      }
    })
    return presenter.presentAll([...winners.values()])
  }

  async resolve (key: KeyInput, options?: ClientGetOptions): Promise<DrsRecord | undefined> {
    return (await this.get(key, options))[0]
  }

  watch (input: KeyInput, options: ClientWatchOptions = {}): AsyncIterable<WatchEvent> {
    const { key, presenter, parameters } = this.prepare(input, options)
    const matcher = new Matcher(options)
    // The server cannot look into values that only this side can open.
    const where = options.decryptWith == null
      ? matcher.comparisons
      : matcher.comparisons.filter(({ field }) => !field.startsWith('value'))
    const narrowed = { ...parameters, prefix: options.prefix, where }
    return watchRemote(this.remote, { ...options, key, presenter, matcher, parameters: narrowed })
  }

  private prepare (
    input: KeyInput,
    options: ClientGetOptions
  ): { key: RecordKey, presenter: Presenter, parameters: QueryParameters } {
    const key = parseKey(input, this.remote.limits.maxKeyBytes)
    const presenter = new Presenter(this.remote, options, async () => [])
    const signer = options.signers?.map(peer => base58(peerMultihash(peer)))
    return { key, presenter, parameters: { multihash: toHex(key.bytes), bundle: true, signer } }
  }
}
