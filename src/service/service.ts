import { serviceCapabilities, serviceDependencies } from '@libp2p/interface'
import { DrsError } from '../common/errors.js'
import { trapInValue } from '../common/option-slips.js'
import { checkFlags, checkOptions } from '../common/options.js'
import { unlessAborted } from '../common/tasks.js'
import { parseKey, toKey, warnOfKey } from '../record/key.js'
import { signRevocation } from '../record/revocation.js'
import { signerOf } from '../record/signature.js'
import { snapshotOf } from '../record/value.js'
import { advise } from './advice.js'
import { certify, expel, importStatement, isMember } from './members/calls.js'
import { isStrictIn } from './operation.js'
import { forget } from './owners/forget.js'
import { canStop } from './owners/safety.js'
import { adviceOnBlankId, adviceOnEmptyKey } from './read/advice.js'
import { exportHeld, exportKey } from './read/export.js'
import { get } from './read/get.js'
import { history } from './read/history.js'
import { locate } from './read/locate.js'
import { queryOptionsOf, readOptionsOf, watchOptionsOf } from './read/options.js'
import { queryHeld, queryKey } from './read/query.js'
import { Runtime, notStarted } from './runtime.js'
import { peersOf, statusOf } from './status.js'
import { Telemetry } from './telemetry.js'
import { Watch } from './watch/watch.js'
import { getBlock, putBlock, recordFrom } from './write/dag.js'
import { ForgottenIds } from './write/forgotten-ids.js'
import { importRecord } from './write/import.js'
import { adviseOnMissedDeletion } from './write/missed-deletion.js'
import type { Hooks } from './hooks.js'
import type {
  Dag,
  DeleteOptions,
  Drs,
  ExpelOptions,
  ExportOptions,
  GetOptions,
  History,
  HistoryOptions,
  ImportOutcome,
  OperationOptions,
  PeerStatus,
  Placement,
  PublishOptions,
  PutOptions,
  ReadOptions,
  RevokeOptions,
  Status,
  StrictOptions,
  WatchEvent,
  WatchOptions,
  WriteOptions
} from './interface.js'
import type { AbortableOperation, Demand } from './operation.js'
import type { Settings } from './settings.js'
import type { RecordInput } from './write/dag.js'
import type { Publication } from './write/signing.js'
import type { Host } from '../network/libp2p/host.js'
import type { Bundle } from '../record/blocks.js'
import type { KeyInput, RecordKey } from '../record/key.js'
import type { KeysQuery, Query, RecordSummary } from '../record/query.js'
import type { Receipt } from '../record/record-store.js'
import type { DrsRecord } from '../record/result.js'
import type { Signer } from '../record/signature.js'
import type { AbortOptions, PeerId, Startable } from '@libp2p/interface'
import type { MultihashDigest } from 'multiformats/hashes/interface'

type Parts = Runtime['parts']
type Work<T> = (parts: Parts, operation: AbortableOperation) => Promise<T>

const READ: Demand = { lane: 'read' }
const writing = (value?: unknown): Demand => ({ lane: 'write', value })

/** For a call that has no options but how it runs. */
function plainOptionsOf (options: OperationOptions, defaultTimeoutMs?: number): OperationOptions {
  checkOptions('this call', options)
  const { signal, onProgress, timeoutMs = defaultTimeoutMs } = options
  return { signal, onProgress, timeoutMs }
}

/** The libp2p service. It reads arguments, sets deadlines, and leaves the work to the parts of its `Runtime`. */
export class DrsService implements Drs, Startable {
  readonly [Symbol.toStringTag] = 'libp2p-drs'
  readonly [serviceCapabilities] = ['libp2p-drs']
  readonly [serviceDependencies] = ['@libp2p/identify', '@libp2p/kad-dht']
  readonly hooks: Hooks
  private runtime?: Runtime
  private leaving?: Promise<void>
  private readonly telemetry: Telemetry
  private readonly forgottenIds = new ForgottenIds()

  constructor (private readonly host: Host, private readonly settings: Settings) {
    const { clock, datastore = host.datastore, network } = settings
    this.hooks = { clock, datastore, network, beforeStop: new Set() }
    const statusIfRunning = (): Status | undefined => this.runtime == null ? undefined : this.status()
    this.telemetry = new Telemetry(host.metrics, clock, statusIfRunning, settings.members.authorities.size > 0)
  }

  get isRunning (): boolean {
    return this.runtime != null
  }

  async start (): Promise<void> {
    if (this.runtime != null) return
    this.runtime = new Runtime(this.host, this.settings, error => this.telemetry.refused(error))
    await this.runtime.open()
  }

  async afterStart (): Promise<void> {
    await this.running().join()
  }

  /** Resolves once the first attempt to join has ended, however it went. */
  async joined (): Promise<void> {
    const { signal, tenure } = this.parts()
    await tenure.joined(signal).catch(() => {})
  }

  async ready (given: OperationOptions = {}): Promise<void> {
    const options = plainOptionsOf(given, Infinity)
    return this.run('ready', options, async ({ tenure }, { signal }) => tenure.ready(signal))
  }

  async leave (given: OperationOptions = {}): Promise<void> {
    const options = plainOptionsOf(given, Infinity)
    return this.run('leave', options, async ({ tenure }, { signal }) => tenure.leave(signal))
  }

  async forget (peers?: Array<PeerId | string>, options: AbortOptions = {}): Promise<PeerId[]> {
    return this.run('forget', options, async (parts, { signal }) => unlessAborted(forget(parts, peers), signal))
  }

  async canStop (options: OperationOptions = {}): Promise<boolean> {
    return this.run('canStop', plainOptionsOf(options), async (parts, { signal }) => {
      await unlessAborted(Promise.resolve(parts.attendance.joining), signal)
      return unlessAborted(canStop(parts), signal)
    })
  }

  async expel (peer: PeerId | string | Bundle, options: ExpelOptions = {}, ...further: unknown[]): Promise<void> {
    checkOptions('expel', options, further)
    const { records, signer = this.host.privateKey } = options
    return this.run('expel', options, async (parts, { signal }) => expel(parts, peer, { records, signer, signal }))
  }

  async certify (certificate: Bundle, options: AbortOptions = {}): Promise<void> {
    await this.run('certify', plainOptionsOf(options), async parts => certify(parts, certificate))
  }

  async isMember (peer: PeerId | string, certificate?: Bundle): Promise<boolean> {
    return isMember(this.parts(), peer, certificate)
  }

  /** Before the connections close, so that peers are not taken to have failed. */
  async beforeStop (): Promise<void> {
    await this.stop()
  }

  async stop (): Promise<void> {
    if (this.hooks.beforeStop.size > 0) await Promise.all([...this.hooks.beforeStop].map(async hook => hook()))
    if (this.host.isTransient && this.runtime != null) {
      this.leaving ??= this.runtime.parts.tenure.leaveInHaste().finally(() => { this.leaving = undefined })
      await this.leaving
    }
    await this.halt()
  }

  /** Stops without a word to the other servers. */
  async halt (): Promise<void> {
    const { runtime } = this
    this.runtime = undefined
    await runtime?.stop()
  }

  readonly dag: Dag = {
    put: async (block, options = {}) => this.run('dag', options, async parts => putBlock(parts, block)),
    get: async (cid, options = {}) => this.run('dag', options, async parts => getBlock(parts, cid))
  }

  async publish (key: KeyInput, value: unknown, options: PublishOptions = {}, ...further: unknown[]): Promise<Receipt> {
    checkOptions('publish', options, further)
    checkFlags(options, 'keepAlive')
    // Unlike the other calls, this one hashes its key before its turn, which a flood of refusals cannot afford.
    const refusal = this.runtime?.parts.operations.turnAway('write', options)
    if (refusal != null) {
      this.telemetry.failed(refusal)
      throw refusal
    }
    advise(options, trapInValue(value, options))
    const publication = publicationOf(this.keyOf(key), snapshotOf(value), options)
    return this.run('put', options, async ({ keepAlive, publisher }, operation) => {
      this.noteName(key, publication.key)
      const signer = this.signerFor(options)
      advise(options, this.forgottenIds.note(publication.key, signer.peer, publication.id))
      if (options.keepAlive === true) return keepAlive.publish(signer, publication, operation)
      return publisher.publish(signer, publication, operation)
    }, writing(value))
  }

  async delete (key: KeyInput, options: DeleteOptions = {}, ...further: unknown[]): Promise<Receipt> {
    checkOptions('delete', options, further)
    const { id, version, grant, ifVersion } = options
    return this.run('delete', options, async ({ localReader, publisher }, operation) => {
      const publication = { key: this.namedKeyOf(key), id, version, grant, ifVersion }
      const signer = this.signerFor(options)
      const receipt = await publisher.publish(signer, publication, operation)
      const target = { input: key, key: publication.key, signer: signer.peer, id }
      if (receipt.removed === false) await adviseOnMissedDeletion(localReader, target, operation)
      return receipt
    }, writing())
  }

  async put (key: KeyInput, record: RecordInput, options: PutOptions = {}, ...further: unknown[]): Promise<Receipt> {
    checkOptions('put', options, further)
    checkFlags(options, 'keep')
    return this.run('put', options, async (parts, operation) => {
      const keep = options.keep !== false
      const verified = await recordFrom(parts, keep ? this.namedKeyOf(key) : this.keyOf(key), record)
      return parts.publisher.put(verified, { keep }, operation)
    }, writing(record))
  }

  async revoke (grant: Bundle, options: RevokeOptions = {}, ...further: unknown[]): Promise<Receipt> {
    checkOptions('revoke', options, further)
    return this.run('put', options, async ({ clock, publisher, verifier }, operation) => {
      const revocation = await signRevocation(this.signerFor(options), grant, verifier, clock.now())
      return publisher.put(revocation, { keep: true }, operation)
    }, writing())
  }

  async get<Value> (key: KeyInput, given: GetOptions = {}, ...further: unknown[]): Promise<Array<DrsRecord<Value>>> {
    const options = readOptionsOf('get', given, further)
    checkFlags(options, 'local')
    const work: Work<DrsRecord[]> = async (parts, operation) => get(parts, key, options, operation)
    return await this.run('get', options, work, READ) as Array<DrsRecord<Value>>
  }

  async resolve<Value> (key: KeyInput, given?: GetOptions, ...rest: unknown[]): Promise<DrsRecord<Value> | undefined> {
    const [best] = await this.get<Value>(key, given, ...rest)
    if (given != null) advise(given, adviceOnBlankId(given, best))
    return best
  }

  query (key: KeyInput, query: KeysQuery, options?: ReadOptions): AsyncIterable<RecordSummary>
  query<Value> (key: KeyInput, query?: Query, options?: ReadOptions): AsyncIterable<DrsRecord<Value>>
  async* query (key: KeyInput, query: Query = {}, options: ReadOptions = {}): AsyncIterable<DrsRecord | RecordSummary> {
    const checked = queryOptionsOf('query', query, options)
    yield* queryKey(this.parts(), key, query, checked)
  }

  list (query: KeysQuery, options?: ReadOptions): AsyncIterable<RecordSummary>
  list<Value> (query?: Query, options?: ReadOptions): AsyncIterable<DrsRecord<Value>>
  async* list (query: Query = {}, options: ReadOptions = {}): AsyncIterable<DrsRecord | RecordSummary> {
    yield* queryHeld(this.parts(), query, queryOptionsOf('list', query, options))
  }

  watch<Value> (key: KeyInput, given: WatchOptions = {}, ...further: unknown[]): AsyncIterable<WatchEvent<Value>> {
    const options = watchOptionsOf(given, further)
    return new Watch(this.parts(), this.keyOf(key), options, adviceOnEmptyKey(key)) as AsyncIterable<WatchEvent<Value>>
  }

  async history (key: KeyInput, given: HistoryOptions = {}): Promise<History> {
    const options = readOptionsOf('history', given)
    const work: Work<History> = async (parts, operation) => history(parts, key, options, operation)
    return this.run('history', options, work, READ)
  }

  async pin (key: KeyInput, options: OperationOptions = {}): Promise<number> {
    checkOptions('pin', options)
    const work: Work<number> = async ({ pins }, operation) => pins.pin(this.namedKeyOf(key), operation)
    const count = await this.run('pin', options, work)
    if (count === 0) advise(options, adviceOnEmptyKey(key))
    return count
  }

  async unpin (key: KeyInput, options: OperationOptions = {}): Promise<boolean> {
    return this.run('unpin', plainOptionsOf(options), async ({ pins }) => pins.unpin(this.keyOf(key)))
  }

  pins (): MultihashDigest[] {
    const { pins } = this.parts()
    return pins.keys.map(({ bytes }) => toKey(bytes))
  }

  async nameOf (key: KeyInput): Promise<string | undefined> {
    return this.parts().names.of(this.keyOf(key))
  }

  async* export (options: ExportOptions = {}): AsyncIterable<Bundle> {
    checkOptions('export', options)
    const { key, signal } = options
    if (key == null && isStrictIn(options)) {
      const fault = "A strict export asks a key's owners, and without a key it has only what this node holds"
      throw new DrsError('ERR_INVALID_ARGUMENT', `${fault}; give a key, or leave out strict`)
    }
    yield* key == null ? exportHeld(this.parts(), signal) : exportKey(this.parts(), this.keyOf(key), options)
  }

  async import (record: Bundle, options: StrictOptions = {}): Promise<ImportOutcome> {
    checkOptions('import', options)
    const work: Work<ImportOutcome> = async (parts, operation) =>
      importStatement(parts, record, operation.signal) ?? importRecord(parts, record, operation)
    return this.run('import', options, work, writing(record))
  }

  async locate (key: KeyInput, options: OperationOptions = {}): Promise<Placement> {
    const work: Work<Placement> = async (parts, operation) => locate(parts, this.keyOf(key), operation)
    return this.run('locate', plainOptionsOf(options), work, READ)
  }

  status (): Status {
    return statusOf(this.parts(), this.settings.network)
  }

  peers (): PeerStatus[] {
    return peersOf(this.parts())
  }

  private running (): Runtime {
    if (this.runtime == null) throw notStarted()
    return this.runtime
  }

  private parts (): Parts {
    return this.running().parts
  }

  private keyOf (key: KeyInput): RecordKey {
    const { limits } = this.settings.verifier
    return parseKey(key, limits.maxKeyBytes)
  }

  private namedKeyOf (input: KeyInput): RecordKey {
    const key = this.keyOf(input)
    this.noteName(input, key)
    return key
  }

  /** Only for a call that has been admitted: a name costs a row on disk, and a refusal must cost nothing. */
  private noteName (input: KeyInput, key: RecordKey): void {
    warnOfKey(input)
    this.parts().names.remember(input, key)
  }

  private signerFor ({ signer }: WriteOptions): Signer {
    return signerOf(signer ?? this.host.privateKey)
  }

  private run<T> (name: string, options: OperationOptions, work: Work<T>, demand?: Demand): Promise<T> {
    const parts = this.parts()
    return this.telemetry.timed(name, () => parts.operations.run(options, operation => work(parts, operation), demand))
  }
}

/** Names each option, so that a caller cannot set what only the service may. */
function publicationOf (key: RecordKey, value: unknown, options: PublishOptions): Publication {
  const { id, version, ifVersion, grant, sealTo } = options
  const { scheme, expires, expiresInMs, notBefore, ttlMs, beacon, validity } = options
  return {
    key,
    content: { value },
    id,
    version,
    ifVersion,
    isKeptAlive: options.keepAlive,
    grant,
    sealTo,
    scheme,
    expires,
    expiresInMs,
    notBefore,
    ttlMs,
    beacon,
    validity
  }
}
