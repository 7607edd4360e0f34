import type { Drs, DrsInit } from '../service/interface.js'
import type { Identify } from '@libp2p/identify'
import type { Libp2p, PrivateKey } from '@libp2p/interface'
import type { KadDHT } from '@libp2p/kad-dht'
import type { Ping } from '@libp2p/ping'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Datastore } from 'interface-datastore'
import type { Libp2pOptions } from 'libp2p'

export interface NodeOptions extends Omit<DrsInit, 'dht'> {
  /** Holds the node's identity and records. Without it, both are in memory. Not in browsers. */
  directory?: string
  /** TCP or WebSocket addresses. By default a free port on loopback; with `[]`, and in browsers, none. */
  listen?: Array<string | Multiaddr>
  /** What peers are told to dial, where it differs from `listen`. */
  announce?: Array<string | Multiaddr>
  /** By default the directory's identity, or a new Ed25519 key. */
  privateKey?: PrivateKey
  /** A pre-shared key, in the `swarm.key` format. Only nodes that have it can connect. */
  swarmKey?: string | Uint8Array
  /** Finds peers on the local network by multicast DNS. Not in browsers. */
  mdns?: boolean
  /** The limit of connections to peers, 512 by default. Near it, the node closes idle ones to keep room. */
  maxConnections?: number
  /**
   * Replaces these parts of the libp2p configuration, such as `transports`, `metrics`, `logger` or `connectionGater`.
   * Its `services` and `peerDiscovery` are added to the node's own.
   */
  libp2p?: Omit<Libp2pOptions, 'start' | 'privateKey' | 'addresses'>
}

export function hasSwarmKey ({ swarmKey, libp2p }: NodeOptions): boolean {
  return swarmKey != null || libp2p?.connectionProtector != null
}

export type DrsNode = Libp2p<{ identify: Identify, ping: Ping, dht: KadDHT, drs: Drs }>

/** What differs between Node and browsers. */
export interface Environment {
  privateKey?: PrivateKey
  datastore: Datastore
  listen: string[]
  libp2p: Libp2pOptions
  /** Called once the node is listening. */
  onStarted?(node: DrsNode): Promise<void>
  /** Lets go of the directory, and takes it again for a restart. */
  close(): Promise<void>
  reopen(): Promise<void>
}
