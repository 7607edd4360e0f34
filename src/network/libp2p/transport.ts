// All that the network layer asks of libp2p and kad-dht.
import { messageOf } from '../../common/errors.js'
import type { PeerId, PeerInfo, Stream } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

type StreamState = 'status' | 'readStatus' | 'writeStatus' | 'remoteWriteStatus' | 'writeBufferLength'
type StreamMethod = 'send' | 'pause' | 'resume' | 'close' | 'abort' | 'addEventListener'

/** What we use of a libp2p stream. Its events are `message`, `drain`, `idle`, `remoteCloseWrite` and `close`. */
export type ByteStream = Pick<Stream, StreamState | StreamMethod>

export interface OutboundStream {
  stream: ByteStream
  /** Ends the connection that carries the stream, so that the next stream gets a new one. */
  abortConnection(error: Error): void
}

export type LookupEvent =
  | { type: 'asked' }
  | { type: 'answered', from: PeerId, closer: PeerInfo[] }
  | { type: 'failed', from: PeerId }

export type DialFailure =
  'refused' | 'silent' | 'unresolved' | 'turned-away' | 'swarm-key' | 'other-peer' | 'not-libp2p' | 'undialable'

export interface TransportListener {
  /** libp2p has heard of a peer for the first time, and has its addresses. */
  onDiscovered(peer: PeerId): void
  /** A connection has opened, in either direction. */
  onConnected(peer: PeerId): void
  /** This node has opened a connection, for any reason. */
  onDialled(peer: PeerId): void
  /** The peer has listed its protocols, on a connection that could carry ours. */
  onIdentified(peer: PeerId, speaksOurProtocol: boolean): void
  /** Its last connection has closed. */
  onDisconnected(peer: PeerId): void
  onOwnAddressesChanged(): void
}

export interface Transport {
  readonly peerId: PeerId
  ownAddresses(): Multiaddr[]
  connectionCount(): number
  /** With this many connections, libp2p turns newcomers away. */
  connectionLimit(): number
  connectedPeers(): PeerId[]
  isConnectedTo(peer: PeerId): boolean
  /** Whether its connections have bytes still to send, or carry a lookup or a stream of the app's own. */
  hasTraffic(peer: PeerId): boolean
  /** Whether the app has tagged the peer, which is how libp2p is told that a connection is worth keeping. */
  isTagged(peer: PeerId): Promise<boolean>
  /** A burst can take libp2p past its limit, and it then closes the newest connections. This spares one for a while. */
  shelter(peer: PeerId): Promise<void>
  /** Closes its connections, after what has been written to them. */
  disconnect(peer: PeerId): Promise<void>
  /** Keeps libp2p from dialling the peer again on kad-dht's behalf when it disconnects. */
  forgoRedial(peer: PeerId): Promise<void>

  /** Dials only if there is no connection. If the peer does not speak our protocol, see `isUnsupportedProtocol`. */
  openStream(peer: PeerId, addresses: Multiaddr[], signal: AbortSignal): Promise<OutboundStream>
  acceptStreams(onStream: (stream: ByteStream, from: PeerId) => void): Promise<void>
  refuseStreams(): Promise<void>
  /** Connects to whoever is at the address, and resolves with their ID. That may be this node's own. */
  meet(address: Multiaddr, signal: AbortSignal): Promise<PeerId>
  /** Works out why `meet` failed with this error, if need be by connecting again. It never rejects. */
  diagnose(address: Multiaddr, error: unknown, signal: AbortSignal): Promise<DialFailure>
  /** Whether another process answers at the address with this node's identity. False if that is not certain. */
  meetsTwin(address: Multiaddr, signal: AbortSignal): Promise<boolean>
  /** Resolves with whether a new, unlimited connection to one of the addresses led to the peer. */
  dialBack(peer: PeerId, addresses: Multiaddr[], signal: AbortSignal): Promise<boolean>

  /** Whether the node has been given a way to discover peers by itself, besides kad-dht. */
  hasPeerDiscovery(): boolean
  /** Some of the peers that libp2p has heard of so far. `onDiscovered` tells only of later ones. */
  peersHeardOf(limit: number): Promise<PeerId[]>
  /** Whether others' lookups can find this node. */
  answersLookups(): boolean
  /** The protocol ID of the node's kad-dht, if it can be told. */
  lookupProtocol(): string | undefined
  /** Walks towards the peers nearest to the SHA-256 of `key`. */
  lookUp(key: Uint8Array, signal: AbortSignal): AsyncIterable<LookupEvent>
  /** From now on lookups start only at such peers, and this node names no others. False if its kad-dht cannot. */
  limitLookups(admits: (peer: PeerId) => boolean): boolean
  /** For a peer that `limitLookups` kept out when it connected. */
  addToLookups(peer: PeerId, addresses: Multiaddr[]): void
  /** Keeps a peer out of lookups until it next connects. */
  dropFromLookups(peer: PeerId): Promise<void>

  /** Returns a function that ends the subscription. */
  subscribe(listener: Partial<TransportListener>): () => void
}

/** Nothing listens there, as opposed to a node that took the dial and then dropped it. */
export function isPortClosed (error: unknown): boolean {
  return error instanceof AggregateError ? error.errors.every(isPortClosed) : /ECONNREFUSED/.test(messageOf(error))
}

/** The node took the dial and dropped it at once, as libp2p does at its limit of connections. */
export function isTurnedAway (error: unknown): boolean {
  return /ECONNRESET|EPIPE|UnexpectedEOF|Stream(Reset|Closed|State)/.test(`${String(error)} ${causesOf(error)}`)
}

function causesOf (error: unknown): string {
  return error instanceof AggregateError ? error.errors.join() : String((error as Error).cause)
}

/** The only way to the peer is a relay that limits time or bytes, which does not carry our protocol. */
export function isLimited (error: unknown): boolean {
  return (error as Error).name === 'LimitedConnectionError'
}

export function isUnsupportedProtocol (error: unknown): boolean {
  return (error as Error).name === 'UnsupportedProtocolError'
}
