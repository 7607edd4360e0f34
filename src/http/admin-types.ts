// The admin API's requests and replies as `AdminClient` sees them. Peers and keys are text, and links are unparsed.
import type { Link } from './json.js'
import type { DrsError } from '../common/errors.js'
import type { Bundle } from '../record/blocks.js'
import type { Beacon } from '../record/schemes/fresh.js'
import type { MemberState } from '../record/certificate.js'
import type { MembershipStatus, PeerStatus, Status, WatchEvent } from '../service/interface.js'
import type { CID } from 'multiformats/cid'

export interface DeleteRequest {
  key: string
  id?: string
  version?: number
  ifVersion?: number
  /** The name of one of the daemon's keys. */
  signer?: string
  grant?: Bundle
  strict?: boolean
  timeoutMs?: number
}

export interface PublishRequest extends DeleteRequest {
  value: unknown
  scheme?: string | Link | CID
  expires?: Date | 'never'
  expiresInMs?: number
  notBefore?: Date
  ttlMs?: number
  beacon?: Beacon
  validity?: unknown
  sealTo?: string[]
  keepAlive?: boolean
}

interface ReadRequest {
  /** Peer IDs. */
  signer?: string[]
  /** Adds each record's blocks. */
  bundle?: boolean
  strict?: boolean
}

export interface GetRequest extends ReadRequest {
  id?: string
  local?: boolean
  timeoutMs?: number
}

interface SelectionRequest extends ReadRequest {
  prefix?: string
  where?: string[]
}

export interface WatchRequest extends SelectionRequest {
  changes?: boolean
  /** Adds the events `stale` and `current`. */
  stale?: boolean
}

export interface ListRequest extends SelectionRequest {
  order?: string[]
  offset?: number
  limit?: number
  keysOnly?: boolean
  timeoutMs?: number
}

export interface HistoryRequest {
  signer?: string
  id?: string
  version?: number
  cid?: string
  bundle?: boolean
  strict?: boolean
  timeoutMs?: number
}

export interface ReceiptReply {
  cid: Link
  version: number
  replicas: number
  changed: boolean
  removed?: boolean
  unconfirmed?: true
  unkept?: true
}

export interface RecordReply {
  key: string
  name?: string
  cid: Link
  signer: string
  owner?: string
  id: string
  version: number
  /** Left out with `keysOnly`. */
  scheme?: string | Link
  /** Left out with `keysOnly`, and when it is sealed to others. */
  value?: unknown
  /** An ISO 8601 time, or null where unbounded. */
  expires: string | null
  sealed?: true
  parent?: Link
  unconfirmed?: true
  /** With `keysOnly`. */
  size?: number
  bundle?: { cid: Link, blocks: Array<{ cid: Link, bytes: Uint8Array }> }
}

export type WatchReply =
  | { type: WatchEvent['type'], record: RecordReply, renewal?: true }
  | { type: 'caught-up', unconfirmed?: true, advice?: string }
  | { type: 'stale' }
  | { type: 'current' }

export interface ServicesRequest {
  name?: string
  /** Peer IDs. Either one takes the place of whom the daemon trusts. */
  owner?: string
  /** Or `members` alone. */
  signer?: string[]
  tag?: string[]
  timeoutMs?: number
}

export interface InstanceReply {
  id: string
  host: string
  port: number
  tags: string[]
  meta: Record<string, unknown>
  signer: string
}

export interface ServicesReply {
  owner?: string
  signers?: string[] | 'members'
  services: Array<{ name: string, instances: InstanceReply[], malformed: number }>
}

export type BatchResult<Success> = (Success & { error?: undefined }) | { error: DrsError }

export interface ExpelRequest {
  peer: string
  /** The name of the authority's key among the daemon's. */
  signer: string
  records?: boolean
  timeoutMs?: number
}

export interface ExpulsionReply {
  expelled: string
  records: boolean
  changed: boolean
}

export interface CertificateReply {
  expires: string
  changed: boolean
}

export interface MembershipReply extends Omit<MembershipStatus, 'authorities' | 'certificate' | 'expelled'> {
  authorities: string[]
  certificate?: { authority: string, expires: string, bundle: NonNullable<RecordReply['bundle']> }
  expelled: string[]
}

export interface StatusReply extends Omit<Status, 'peerId' | 'addresses' | 'bootstrap' | 'membership'> {
  membership?: MembershipReply
  peerId: string
  addresses: string[]
  bootstrap: Array<Omit<Status['bootstrap'][number], 'address'> & { address: string }>
  position: string
}

export interface PeerReply extends Omit<PeerStatus, 'peerId' | 'addresses' | 'membership'> {
  peerId: string
  addresses: string[]
  membership?: { state: MemberState, expires?: string }
}

export interface PlacementReply {
  position: string
  replicas: Array<{ peerId: string, position: string, holds?: Link[] }>
}
