import type { Traffic } from './wire/frames.js'
import type { Offenders } from './peers/offenders.js'
import type { PeerBook } from './peers/peer-book.js'
import type { Clock } from '../common/clock.js'
import type { Limits } from '../common/defaults.js'
import type { Libp2pEvents, Logger, PeerId, TypedEventTarget } from '@libp2p/interface'
import type { AddressManager, ConnectionManager, Registrar } from '@libp2p/interface-internal'
import type { KadDHT } from '@libp2p/kad-dht'

export interface NetworkComponents {
  peerId: PeerId
  addressManager: AddressManager
  connectionManager: ConnectionManager
  registrar: Registrar
  events: TypedEventTarget<Libp2pEvents>
}

export interface NetworkCounters extends Traffic {
  lookups: number
  lookupRequests: number
  lookupHops: number
  requestsSent: number
  requestsServed: number
}

export type Dht = Pick<KadDHT, 'getClosestPeers' | 'getMode'> & {
  /** Not part of kad-dht's public type, so it may be missing. */
  routingTable?: { remove?(peer: PeerId): Promise<void> }
}

/** What the parts of the network layer share, for one run of the node. */
export interface NetworkContext {
  components: NetworkComponents
  dht: Dht
  protocol: string
  replicas: number
  limits: Limits
  clock: Clock
  log: Logger
  book: PeerBook
  offenders: Offenders
  counters: NetworkCounters
  /** Aborts when the node stops. */
  signal: AbortSignal
}
