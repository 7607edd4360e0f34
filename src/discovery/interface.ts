import type { Clock } from '../common/clock.js'
import type { Bundle } from '../record/blocks.js'
import type { DrsRecord } from '../record/result.js'
import type { DeleteOptions, GetOptions, PublishOptions, WatchEvent, WatchOptions } from '../service/interface.js'
import type { AbortOptions, PeerId, PrivateKey } from '@libp2p/interface'

/** What discovery needs of a store: a node's `drs` service has it, and so does an HTTP client. */
export interface ReadableStore {
  get(key: string, options: Omit<GetOptions, 'local'>): Promise<DrsRecord[]>
  watch(key: string, options: Omit<WatchOptions, 'onProgress' | 'timeoutMs'>): AsyncIterable<WatchEvent>
}

export interface WritableStore {
  publish(key: string, value: unknown, options: PublishOptions): Promise<{ version: number }>
  delete(key: string, options: DeleteOptions): Promise<unknown>
  /** Tells of the node's certificate, which its registrations then carry. */
  status?(): NodeStanding | Promise<NodeStanding>
}

/** The part of a node's status that a registrar reads. */
export interface NodeStanding {
  peerId: PeerId | string
  membership?: { certificate?: { bundle: { blocks: Array<{ bytes: Uint8Array }> } } }
}

export interface InstanceInput {
  /** Unique among the running instances of the service. `host:port` by default. */
  id?: string
  /** An IP address or a host name. */
  host: string
  port: number
  tags?: string[]
  meta?: Record<string, unknown>
}

/** One running copy of a service. */
export interface Instance {
  readonly id: string
  readonly host: string
  readonly port: number
  readonly tags: readonly string[]
  readonly meta: Readonly<Record<string, unknown>>
  readonly signer: PeerId
}

export interface RegisterOptions extends AbortOptions {
  /** How long the instance stays listed after its registrar has died. 30 s by default, and at least 100 ms. */
  ttlMs?: number
  /** Gives `true` while the instance is healthy. Its signal aborts at its deadline. */
  check?(options: { signal: AbortSignal }): boolean | Promise<boolean>
  /** Registers under this peer's namespace. Unless it is the signer, that takes its `grant`. */
  owner?: PeerId | string
  grant?: Bundle
  /** The node's own key by default. */
  signer?: PrivateKey
  /** Called when `isListed` changes. With false, it is told why. */
  onListed?(isListed: boolean, cause?: Error): void
  /** Told of a write that failed, and will be tried again. By default it is a process warning. */
  onError?(error: Error): void
  clock?: Clock
}

export interface Registration {
  readonly id: string
  /** Whether its check passes, and its last heartbeat is still alive. */
  readonly isListed: boolean
  /** Removes the instance. If that fails, it rejects, and the instance lapses within its time to live. */
  stop(): Promise<void>
}

/** Whose instances to believe. With neither, anyone's. */
export interface Trust {
  /** Only instances under this peer's namespace, which are its own and its delegates'. */
  owner?: PeerId | string
  /** Only instances that these peers have signed, or the network's members, which takes a node with an authority. */
  signers?: Array<PeerId | string> | 'members'
}

export interface ListOptions extends Trust, AbortOptions {
  /** Only instances that have all of these. */
  tags?: string[]
  /** The deadline of each read. 10 s by default. */
  timeoutMs?: number
}

export interface DiscoverOptions extends ListOptions {
  /** Called when `stale` changes. */
  onStale?(isStale: boolean): void
  /** Told of a malformed instance that is skipped, and of a watch that failed. By default it is a process warning. */
  onError?(error: Error): void
  clock?: Clock
}

/** A service's instances, kept current. Iterating gives them now, and again after each real change. */
export interface ServiceView extends AsyncIterable<readonly Instance[]> {
  /** In order of id. It is the same list until an instance changes. */
  readonly instances: readonly Instance[]
  /** True while it is out of touch with the network, and so may miss instances or keep ones that have gone. */
  readonly stale: boolean
  stop(): Promise<void>
}

export interface Service {
  name: string
  instances: Instance[]
  /** How many of the records under its key are no instances. */
  malformed: number
}
