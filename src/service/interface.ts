import type { Clock } from '../common/clock.js'
import type { BootstrapFailure } from '../network/peers/bootstrap.js'
import type { Block, Bundle } from '../record/blocks.js'
import type { MemberState } from '../record/certificate.js'
import type { KeyInput } from '../record/key.js'
import type { KeysQuery, Query, RecordSummary, Selection } from '../record/query.js'
import type { Receipt, RecordStore } from '../record/record-store.js'
import type { DrsRecord } from '../record/result.js'
import type { SignOptions } from '../record/sign.js'
import type { RuleOptions } from '../record/verifier.js'
import type { AbortOptions, PeerId, PrivateKey } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Datastore } from 'interface-datastore'
import type { CID } from 'multiformats/cid'
import type { MultihashDigest } from 'multiformats/hashes/interface'
import type { ProgressEvent, ProgressOptions } from 'progress-events'

export interface DrsInit extends RuleOptions {
  /** Part of the protocol ID, so that networks do not mix. `drs` by default. */
  network?: string
  /** Copies of each record, from 1 to 20, and the same on every node. By default the network's, or 8 in a new one. */
  replicas?: number
  /** Where records are kept, under `/drs`. The node's own datastore by default. */
  datastore?: Datastore
  /** Addresses to join through. They are retried until they answer, and need no peer ID. */
  bootstrap?: Array<string | Multiaddr>
  /** A client holds no replicas. A node is one anyway while it cannot be dialled, or its kad-dht is a client. */
  client?: boolean
  /** The service key of the node's kad-dht. `dht` by default. */
  dht?: string
  /** Decides what this node stores. It is not asked about deletions. */
  accept?(record: DrsRecord, context: { from: PeerId }): boolean | Promise<boolean>
  /** Stores and returns only records signed by these peers, or under their grants. */
  allowSigners?: Array<PeerId | string>
  /** Only peers with a certificate of this key, or of one of these, count as servers. */
  authority?: PeerId | string | Array<PeerId | string>
  /** From `createCertificate`, or one from each authority. Without it, a node with an authority is a client. */
  certificate?: Bundle | Bundle[]
  /** Peers without a certificate cannot even be clients. */
  membersOnly?: boolean
  /** Further stores that reads consult. What they return is checked like anything else. */
  stores?: Array<Pick<RecordStore, 'get'>>
  /** Keys besides the node's own: they open sealed values, and sign kept-alive records again after a restart. */
  keys?(): PrivateKey[] | Promise<PrivateKey[]>
  /** The drand relay that `fresh` publishes fetch their beacon from. There is no default. */
  drandUrl?: string
  /** False stops all copying but a writer's own: repair, read repair and republishing. For experiments. */
  repair?: boolean
  /** The default deadline of an operation. 10 s by default. */
  timeoutMs?: number
  clock?: Clock
}

export type DrsProgressEvents =
  /** The key's region is unknown, so kad-dht is asked first. */
  | ProgressEvent<'drs:lookup'>
  | ProgressEvent<'drs:replica:answered', { peer: PeerId }>
  | ProgressEvent<'drs:replica:failed', { peer: PeerId, error: Error }>
  /** A page of a long answer has been checked. */
  | ProgressEvent<'drs:page', { records: number }>
  /** A read is about to give an answer that no majority of the key's owners has confirmed, even an empty one. */
  | ProgressEvent<'drs:unconfirmed'>
  /** The result of a read suggests a slip. It is also a process warning, unless `preventDefault` is called. */
  | ProgressEvent<'drs:advice', { message: string, code?: string }>

export interface OperationOptions extends AbortOptions, ProgressOptions<DrsProgressEvents> {
  /** The deadline. In an iterable it applies to each page. */
  timeoutMs?: number
}

export interface StrictOptions extends OperationOptions {
  /** Fails where the result would be `unconfirmed`: a read with `ERR_UNREACHABLE`, a write with `ERR_QUORUM`. */
  strict?: boolean
}

export interface WriteOptions extends StrictOptions {
  /** The node's own key by default. */
  signer?: PrivateKey
  /** Writes only if the slot's visible record has this version, or with 0 if it has none. Otherwise `ERR_CONFLICT`. */
  ifVersion?: number
}

export interface PublishOptions extends SignOptions, WriteOptions {
  /** Signs the record again before it expires, across restarts, until it is replaced or deleted. */
  keepAlive?: boolean
}

export interface DeleteOptions extends Pick<SignOptions, 'id' | 'version' | 'grant'>, WriteOptions {}

export interface RevokeOptions extends StrictOptions {
  /** The key that gave the grant. The node's own by default. */
  signer?: PrivateKey
}

export interface PutOptions extends StrictOptions {
  /** False only passes the record on, as for a stranger: this node does not keep or republish it. */
  keep?: boolean
}

export interface ReadOptions extends StrictOptions {
  /** Only records signed by these peers, or under their grants. */
  signers?: Array<PeerId | string>
  /** The same for one signer, which may also be given as the key that wrote. */
  signer?: PeerId | PrivateKey | string
  /** Opens sealed values with these keys instead of the node's. `[]` leaves them sealed. */
  decryptWith?: PrivateKey[]
}

export interface GetOptions extends ReadOptions {
  /** Asks no other node or store. */
  local?: boolean
  /** Only records with this id. */
  id?: string
}

export interface WatchOptions extends ReadOptions, Selection {
  /** Only records with this id. */
  id?: string
  /** Called once, when the records that were there at the start have all been yielded. */
  onCaughtUp?(): void
  /** Leaves out the updates that are only renewals. */
  changes?: boolean
  /**
   * Called with true when the watch loses touch with the key's owners, so that it may miss changes, and with false
   * once it has yielded all that it missed.
   */
  onStale?(isStale: boolean): void
}

export interface WatchEvent<Value = unknown> {
  /** `unmatch` means that an update took the record out of the filters. */
  type: 'add' | 'update' | 'delete' | 'expire' | 'unmatch'
  /** The new record after `add` and `update`, and otherwise the one that was last reported. */
  record: DrsRecord<Value>
  /** Present on an `update` that has the signer and value of the record before it, as a heartbeat does. */
  renewal?: true
}

/** `signer` says whose chain. By default it is the key's owner's, or else that of its best record with this id. */
export interface HistoryOptions extends ReadOptions {
  id?: string
  /** Only the record with this version. */
  version?: number
  /** Only the record with this CID. */
  cid?: CID
}

export interface History {
  /** The head, then its ancestors: at most 64. */
  records: DrsRecord[]
  /** Records that branch off that line, and lost. */
  forks: DrsRecord[]
}

export interface ExportOptions extends StrictOptions {
  /** Exports this key from the network, rather than all that this node holds. */
  key?: KeyInput
}

export interface ExpelOptions extends OperationOptions {
  /** The authority's key. The node's own by default. */
  signer?: PrivateKey
  /** Also withdraws, for good, every record that the peer has signed or that lies under its own keys. */
  records?: boolean
}

/** `unchanged`: it was there already. `stale`: its slot has a newer record. `expired`: it no longer matters. */
export type ImportOutcome = 'stored' | 'unchanged' | 'stale' | 'expired'

export interface Status {
  peerId: PeerId
  addresses: Multiaddr[]
  network: string
  replicas: number
  mode: 'server' | 'client'
  /** `alone`: it was given no peers and has met none. `cut-off`: it has peers, and none answers. */
  state: 'joining' | 'connected' | 'alone' | 'cut-off'
  /** Servers that answer. */
  peers: number
  /** Slots held, counting deletions and other hidden markers. */
  records: number
  bytes: number
  /** False from a failed write to disk until one succeeds. */
  writable: boolean
  /** Writes of this node that have not reached a majority yet. */
  undelivered: number
  /** Parts of the keyspace that repair has found to differ, and has yet to mend or has no room to mend. */
  repairBacklog: number
  zones: ZoneCounts
  /** Records that it took for owners that were away, or has ceased to own, and has yet to hand on. */
  owed: number
  /** Present while its store has no room for a new record like the last that it refused. */
  full?: true
  /** Present from the start of a `leave`. When that has ended, `mode` is `client`. */
  leaving?: true
  /** How far this node's clock is ahead of its peers', or if negative behind. Absent until one has answered. */
  clockSkewMs?: number
  /** Present if the node has an authority. */
  membership?: MembershipStatus
  /** What is wrong with the node's host or settings. */
  warnings: Warning[]
  /** The addresses that it was given to join through. */
  bootstrap: BootstrapStatus[]
  /** Totals since the start. */
  counters: Counters
}

export interface MembershipStatus {
  authorities: PeerId[]
  membersOnly: boolean
  /** This node's own. */
  state: MemberState
  /** Of its certificates, the one that lasts longest. */
  certificate?: { authority: PeerId, expires: Date, bundle: Bundle }
  expelled: PeerId[]
  /** While an open network adopts the authority: its servers that still count without a certificate. */
  uncertified: number
}

export interface Warning {
  /** Stable, though more may be added. With `identity` the node is not ready. */
  code: 'certificate' | 'clock' | 'dht' | 'identity' | 'limits' | 'members' | 'relay' | 'replicas'
  /** For people: what is wrong, and what to do. */
  message: string
}

export interface BootstrapStatus {
  address: Multiaddr
  state: 'up' | 'dialling' | 'failed'
  /** The last one, while the state is `failed`. */
  failure?: { code: BootstrapFailure, message: string }
}

/** A zone is a part of the keyspace whose keys all have the same owners. */
export interface ZoneCounts {
  /** Those that this node should own. */
  owned: number
  /** Of those, the ones with an owner that is away or not current yet, or for which this node lacks room. */
  short: number
  /** And the ones without a majority of current owners, in which answers are unconfirmed. */
  inDoubt: number
}

export interface Counters {
  /** Network reads made for callers, after sharing. */
  gets: number
  puts: number
  /** kad-dht lookups, the requests that they made, and the longest chain of referrals in each, added up. */
  lookups: number
  lookupRequests: number
  lookupHops: number
  requestsSent: number
  requestsServed: number
  bytesSent: number
  bytesReceived: number
  /** Requests and replies of repair that this node started. */
  repairBytes: number
  recordsRepaired: number
  recordsChecked: number
  refusals: number
}

export interface PeerStatus {
  peerId: PeerId
  addresses: Multiaddr[]
  /** Its place in the keyspace: 64 hex digits. */
  position: string
  state: 'up' | 'down' | 'banned'
  /** How far its clock is ahead of this node's, if it has been read lately. */
  clockSkewMs?: number
  /** If this node has an authority. A peer that is no `member` counts only while an open network adopts one. */
  membership?: { state: MemberState, expires?: Date }
}

export interface ReplicaStatus {
  peerId: PeerId
  position: string
  /** The `cid` of each visible record that it holds under the key, up to one page. Undefined if it did not answer. */
  holds?: CID[]
}

export interface Placement {
  /** The key's place in the keyspace: 64 hex digits. */
  position: string
  /** Nearest first. */
  replicas: ReplicaStatus[]
}

/** Blocks that wait, for an hour, for a `put` that names their Signature. */
export interface Dag {
  put(block: Block, options?: AbortOptions): Promise<CID>
  /** A waiting block, or the Signature block of a record held here. Otherwise `ERR_NOT_FOUND`. */
  get(cid: CID, options?: AbortOptions): Promise<Block>
}

/** The distributed record store. */
export interface Drs extends RecordStore {
  readonly dag: Dag

  /** Signs `value` and puts it. Under an `/ipns/` key, `value` is the bytes of an IPNS record. */
  publish(key: KeyInput, value: unknown, options?: PublishOptions): Promise<Receipt>
  /** Replaces the signer's record with a tombstone. */
  delete(key: KeyInput, options?: DeleteOptions): Promise<Receipt>
  /** Puts a record that was signed elsewhere: its bundle, or the CID or multihash of a Signature given to `dag.put`. */
  put(key: KeyInput, record: Bundle | CID | MultihashDigest | Uint8Array, options?: PutOptions): Promise<Receipt>
  /** Cancels a grant for good. Within 5 s, connected nodes refuse and hide all records that were signed under it. */
  revoke(grant: Bundle, options?: RevokeOptions): Promise<Receipt>

  /**
   * Every valid record under the key, best first. If it finds none and cannot be sure of that, it fails with
   * `ERR_UNREACHABLE`, or once the owners have been away for `awayMs`, gives `[]` after a `drs:unconfirmed` event.
   */
  get<Value = unknown>(key: KeyInput, options?: GetOptions): Promise<Array<DrsRecord<Value>>>
  /** The first of `get`. */
  resolve<Value = unknown>(key: KeyInput, options?: GetOptions): Promise<DrsRecord<Value> | undefined>
  /** Some of one key's records. It streams, in no useful order, unless the query has orders. */
  query(key: KeyInput, query: KeysQuery, options?: ReadOptions): AsyncIterable<RecordSummary>
  query<Value = unknown>(key: KeyInput, query?: Query, options?: ReadOptions): AsyncIterable<DrsRecord<Value>>
  /** Like `query`, over all that this node holds. */
  list(query: KeysQuery, options?: ReadOptions): AsyncIterable<RecordSummary>
  list<Value = unknown>(query?: Query, options?: ReadOptions): AsyncIterable<DrsRecord<Value>>
  /** The current records, then each change. A slow consumer gets only the latest change of each slot. */
  watch<Value = unknown>(key: KeyInput, options?: WatchOptions): AsyncIterable<WatchEvent<Value>>
  /** Walks back along a slot's chain. Outside the chain scheme there is only the current record. */
  history(key: KeyInput, options?: HistoryOptions): Promise<History>

  /**
   * Keeps, follows and republishes all of a key's records, across restarts. Resolves with how many are visible now, or
   * after a `drs:unconfirmed` event, with how many this node holds.
   */
  pin(key: KeyInput, options?: OperationOptions): Promise<number>
  /** Resolves with whether the key was pinned. */
  unpin(key: KeyInput, options?: AbortOptions): Promise<boolean>
  pins(): MultihashDigest[]
  /** The text that a key is the hash of, if this node has written or pinned by it, and still holds or pins the key. */
  nameOf(key: KeyInput): Promise<string | undefined>

  /** Signed records for a backup, with deletions and the history of chains. */
  export(options?: ExportOptions): AsyncIterable<Bundle>
  /** Puts one exported record under its own key, or takes an expulsion or a certificate. A repeat changes nothing. */
  import(record: Bundle, options?: StrictOptions): Promise<ImportOutcome>

  /** Resolves once the node has joined its network, or is known to be alone. It waits while the node is cut off. */
  ready(options?: OperationOptions): Promise<void>
  /** Hands every record over to other servers, and says goodbye. The node goes on as a client. */
  leave(options?: OperationOptions): Promise<void>
  /** Stops waiting for peers that will not return: by default, all that are away. Resolves with who they were. */
  forget(peers?: Array<PeerId | string>, options?: AbortOptions): Promise<PeerId[]>
  /** Asks the other owners whether each of this node's zones would keep its majority without it. */
  canStop(options?: OperationOptions): Promise<boolean>

  /** Expels a peer for good, or publishes what `createExpulsion` made. Resolves once most nearby members have it. */
  expel(peer: PeerId | string | Bundle, options?: ExpelOptions): Promise<void>
  /** Gives this node a new certificate, or its first. It keeps the longest of each authority, across restarts too. */
  certify(certificate: Bundle, options?: AbortOptions): Promise<void>
  /** Whether the peer is a member now, by `certificate` or by one that it has shown to this node. */
  isMember(peer: PeerId | string, certificate?: Bundle): Promise<boolean>

  status(): Status
  /** The servers that this node has spoken to, nearest first. */
  peers(): PeerStatus[]
  /** A key's replicas, and what each holds. */
  locate(key: KeyInput, options?: OperationOptions): Promise<Placement>
}
