import { serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { DrsError, quote } from '../common/errors.js'
import { nearest } from '../network/routing/keyspace.js'
import { parseKey, toKey } from '../record/key.js'
import { Matcher } from '../record/query.js'
import { signerOf } from '../record/signature.js'
import { getBlock, putBlock, recordFrom } from './write/dag.js'
import { operate } from './operation.js'
import { Presenter } from './read/presenter.js'
import * as reads from './read/get.js'
import { Runtime, notStarted } from './runtime.js'
import { Telemetry } from './telemetry.js'
import { exportHeld, exportKey, importRecord } from './read/export.js'
import { Watch } from './watch/watch.js'
import type { Dag, DeleteOptions, Drs, ExportOptions, GetOptions, History, HistoryOptions, ImportOutcome, OperationOptions, PeerStatus, Placement, PublishOptions, PutOptions, ReadOptions, Status, WatchEvent, WatchOptions } from './interface.js'
import type { Operation } from './operation.js'
import type { DrsComponents } from './runtime.js'
import type { Settings } from './settings.js'
import type { Dht } from '../network/context.js'
import type { Bundle } from '../record/blocks.js'
import type { KeyInput, RecordKey } from '../record/key.js'
import type { KeysQuery, Query, RecordSummary } from '../record/query.js'
import type { Receipt } from '../record/record-store.js'
import type { DrsRecord } from '../record/result.js'
import type { Startable } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'
import type { MultihashDigest } from 'multiformats/hashes/interface'

/** The libp2p service. It reads arguments, sets deadlines, and leaves the work to the parts of its `Runtime`. */
export class DrsService implements Drs, Startable {
  readonly [Symbol.toStringTag] = 'libp2p-drs'
  readonly [serviceCapabilities] = ['libp2p-drs']
  readonly [serviceDependencies] = ['@libp2p/identify', '@libp2p/kad-dht']
  private current?: Runtime
  private readonly telemetry: Telemetry

  constructor (private readonly components: DrsComponents, private readonly settings: Settings) {
    this.telemetry = new Telemetry(components.metrics, settings.clock, () => this.current == null ? undefined : this.status())
  }

  get runtime (): Runtime {
    if (this.current == null) throw notStarted()
    return this.current
  }

  async start (): Promise<void> {
    if (this.current != null) return
    const runtime = new Runtime(this.components, this.settings, this.findDht())
    const { counters, network } = runtime.context
    network.listeners.add({
      onRefused: error => {
        counters.refusals++
        this.telemetry.refused(error)
      }
    })
    this.current = runtime
    await runtime.open()
  }

  async afterStart (): Promise<void> {
    await this.runtime.join()
  }

  /** Before the connections close, so that peers are not taken to have failed. */
  async beforeStop (): Promise<void> {
    await this.stop()
  }

  async stop (): Promise<void> {
    const runtime = this.current
    this.current = undefined
    await runtime?.stop()
  }

  readonly dag: Dag = {
    put: async (block, options = {}) => this.run('dag', options, async ({ context }) => putBlock(context, block)),
    get: async (cid, options = {}) => this.run('dag', options, async ({ context }) => getBlock(context, cid))
  }

  async publish (key: KeyInput, value: unknown, options: PublishOptions = {}): Promise<Receipt> {
    const { id, version, scheme, expires, expiresInMs, notBefore, ttlMs, beacon, validity, grant, sealTo, ifVersion } = options
    const publication = { key: this.keyOf(key), content: { value }, id, version, scheme, expires, expiresInMs, notBefore, ttlMs, beacon, validity, grant, sealTo, ifVersion }
    return this.run('put', options, async ({ keepAlive }, operation) =>
      keepAlive.publish(signerOf(options.signer ?? this.components.privateKey), publication, options.keepAlive === true, operation))
  }

  async delete (key: KeyInput, options: DeleteOptions = {}): Promise<Receipt> {
    const { id, version, grant, ifVersion } = options
    return this.run('delete', options, async ({ keepAlive }, operation) =>
      keepAlive.publish(signerOf(options.signer ?? this.components.privateKey), { key: this.keyOf(key), id, version, grant, ifVersion }, false, operation))
  }

  async put (key: KeyInput, record: Bundle | CID | MultihashDigest | Uint8Array, options: PutOptions = {}): Promise<Receipt> {
    return this.run('put', options, async ({ context, publisher }, operation) =>
      publisher.put(await recordFrom(context, this.keyOf(key), record), { keep: options.keep !== false }, operation))
  }

  async get (key: KeyInput, options: GetOptions = {}): Promise<DrsRecord[]> {
    return this.run('get', options, async (runtime, operation) => reads.get(runtime, this.keyOf(key), options, operation))
  }

  async resolve (key: KeyInput, options?: GetOptions): Promise<DrsRecord | undefined> {
    return (await this.get(key, options))[0]
  }

  query (key: KeyInput, query: KeysQuery, options?: ReadOptions): AsyncIterable<RecordSummary>
  query (key: KeyInput, query?: Query, options?: ReadOptions): AsyncIterable<DrsRecord>
  async* query (key: KeyInput, query: Query = {}, options: ReadOptions = {}): AsyncIterable<DrsRecord | RecordSummary> {
    yield* reads.query(this.runtime, this.keyOf(key), query, options)
  }

  list (query: KeysQuery, options?: ReadOptions): AsyncIterable<RecordSummary>
  list (query?: Query, options?: ReadOptions): AsyncIterable<DrsRecord>
  async* list (query: Query = {}, options: ReadOptions = {}): AsyncIterable<DrsRecord | RecordSummary> {
    yield* reads.list(this.runtime, query, options)
  }

  watch (key: KeyInput, options: WatchOptions = {}): AsyncIterable<WatchEvent> {
    const { context, keys, trackers } = this.runtime
    return new Watch(context, trackers, this.keyOf(key), new Matcher(options), new Presenter(context, options, keys), options)
  }

  async history (key: KeyInput, options: HistoryOptions = {}): Promise<History> {
    return this.run('history', options, async (runtime, operation) => reads.history(runtime, this.keyOf(key), options, operation))
  }

  async pin (key: KeyInput, options: OperationOptions = {}): Promise<number> {
    return this.run('pin', options, async ({ pins }, { signal }) => pins.pin(this.keyOf(key), signal))
  }

  async unpin (key: KeyInput, options: OperationOptions = {}): Promise<boolean> {
    return this.run('unpin', options, async ({ pins }) => pins.unpin(this.keyOf(key)))
  }

  pins (): MultihashDigest[] {
    return this.runtime.pins.keys.map(({ bytes }) => toKey(bytes))
  }

  async* export (options: ExportOptions = {}): AsyncIterable<Bundle> {
    yield* options.key == null ? exportHeld(this.runtime, options.signal) : exportKey(this.runtime, this.keyOf(options.key), options)
  }

  async import (record: Bundle, options: OperationOptions = {}): Promise<ImportOutcome> {
    return this.run('import', options, async (runtime, operation) => importRecord(runtime, record, operation))
  }

  async locate (key: KeyInput, options: OperationOptions = {}): Promise<Placement> {
    return this.run('locate', options, async (runtime, operation) => reads.locate(runtime, this.keyOf(key), operation))
  }

  status (): Status {
    const { context: { counters, network: { book, membership }, replicas, store, verifier }, repair } = this.runtime
    return {
      peerId: book.self.id,
      addresses: this.components.addressManager.getAddresses(),
      network: this.settings.network,
      replicas,
      mode: book.self.state === 'up' ? 'server' : 'client',
      state: membership.joining != null ? 'joining' : book.othersUp > 0 ? 'connected' : membership.hasPeers ? 'cut-off' : 'alone',
      peers: book.othersUp,
      ...store.usage,
      writable: store.committer.isWritable,
      repairBacklog: repair.backlog,
      counters: { ...counters, recordsChecked: verifier.checked }
    }
  }

  peers (): PeerStatus[] {
    const { context: { network: { book } }, offenders } = this.runtime
    return nearest(book.self, [...book.all()].filter(({ isKnown, state }) => isKnown && state !== 'client'), Infinity).map(peer => ({
      peerId: peer.id,
      addresses: [...peer.addresses],
      position: peer.position,
      state: offenders.isBanned(peer) ? 'banned' : peer.state === 'up' ? 'up' : 'down'
    }))
  }

  private keyOf (key: KeyInput): RecordKey {
    return parseKey(key, this.settings.verifier.limits.maxKeyBytes)
  }

  private async run<T> (name: string, options: OperationOptions, work: (runtime: Runtime, operation: Operation) => Promise<T>): Promise<T> {
    const { runtime } = this
    return this.telemetry.timed(name, async () => operate(runtime.context, options, async operation => work(runtime, operation)))
  }

  private findDht (): Dht {
    const { dht: name = 'dht' } = this.settings
    let dht: Partial<Dht> | undefined
    try {
      dht = (this.components as unknown as Record<string, Partial<Dht>>)[name]
    } catch {
      // libp2p throws for a service that it does not have.
    }
    if (typeof dht?.getClosestPeers !== 'function' || typeof dht.getMode !== 'function') {
      throw new DrsError('ERR_INVALID_ARGUMENT', `The node has no kad-dht under the service key ${quote(name)}; give its key as drs({ dht })`)
    }
    return dht as Dht
  }
}
