import { CONNECTIONS, NETWORK } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { unlessAborted } from '../../common/tasks.js'
import { companionsOf } from './companions.js'
import { diagnose } from './diagnosis.js'
import { Dialler, isUnlimited } from './dialler.js'
import {
  DHT_KEEP_ALIVE_TAG,
  hasPeerDiscovery,
  hasPreSharedKey,
  isDhtTag,
  isDialOfSelf,
  offerToRoutingTable,
  protocolOfDht,
  removeFromRoutingTable,
  watchArrivals
} from './internals.js'
import { lookUpIn } from './kad-dht.js'
import { isUnsupportedProtocol } from './transport.js'
import type { Dht } from './kad-dht.js'
import type { ByteStream, DialFailure, LookupEvent, OutboundStream, Transport, TransportListener } from './transport.js'
import type { Clock } from '../../common/clock.js'
import type {
  Connection,
  IdentifyResult,
  Libp2pEvents,
  PeerId,
  PeerInfo,
  PeerStore,
  TypedEventTarget
} from '@libp2p/interface'
import type { AddressManager, ConnectionManager, Registrar } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'

export interface NetworkComponents {
  peerId: PeerId
  addressManager: AddressManager
  connectionManager: ConnectionManager
  peerStore: PeerStore
  registrar: Registrar
  events: TypedEventTarget<Libp2pEvents>
}

// These run on any connection, and do not show that anyone needs it.
const HOUSEKEEPING = /^\/ipfs\/(id|ping)\//
const JOINED_DIAL = 'dial-queue:already-in-dial-queue'
const NEWCOMER_TAG = 'drs-newcomer'

export class Libp2pTransport implements Transport {
  readonly peerId: PeerId
  private readonly connections: ConnectionManager
  private readonly dialler: Dialler

  constructor (
    private readonly components: NetworkComponents,
    private readonly dht: Dht,
    private readonly protocol: string,
    private readonly clock: Clock
  ) {
    this.peerId = components.peerId
    this.connections = components.connectionManager
    this.dialler = new Dialler(components, clock)
  }

  ownAddresses (): Multiaddr[] {
    return this.components.addressManager.getAddresses()
  }

  connectionCount (): number {
    return this.connections.getConnections().length
  }

  connectionLimit (): number {
    return this.connections.getMaxConnections()
  }

  connectedPeers (): PeerId[] {
    return [...this.connections.getConnectionsMap().keys()]
  }

  isConnectedTo (peer: PeerId): boolean {
    return this.connections.getConnections(peer).length > 0
  }

  /** A stream whose protocol is still being agreed may turn out to be anything, so it counts. */
  hasTraffic (peer: PeerId): boolean {
    return this.connections.getConnections(peer).some(({ streams }) => streams.some(({ protocol, writeBufferLength }) =>
      protocol === this.protocol ? writeBufferLength > 0 : !HOUSEKEEPING.test(protocol)))
  }

  async isTagged (peer: PeerId): Promise<boolean> {
    try {
      const { tags } = await this.components.peerStore.get(peer)
      return [...tags.keys()].some(name => name !== NEWCOMER_TAG && !isDhtTag(name))
    } catch (error) {
      if ((error as Error).name === 'NotFoundError') return false
      throw error
    }
  }

  /** With the least value, so that it outranks no peer that the app has tagged. */
  async shelter (peer: PeerId): Promise<void> {
    await this.components.peerStore.merge(peer, { tags: { [NEWCOMER_TAG]: { value: 1, ttl: CONNECTIONS.firstUseMs } } })
  }

  async disconnect (peer: PeerId): Promise<void> {
    await this.connections.closeConnections(peer, { signal: AbortSignal.timeout(CONNECTIONS.closeTimeoutMs) })
  }

  async forgoRedial (peer: PeerId): Promise<void> {
    await this.components.peerStore.merge(peer, { tags: { [DHT_KEEP_ALIVE_TAG]: undefined } })
  }

  async openStream (peer: PeerId, addresses: Multiaddr[], signal: AbortSignal): Promise<OutboundStream> {
    const existing = this.connections.getConnections(peer).filter(({ status }) => status === 'open').filter(isUnlimited)
    for (const connection of existing) {
      try {
        return await this.streamOn(connection, signal)
      } catch (error) {
        // A connection that leads nowhere would be picked again and again.
        if (hasCode(signal.reason, 'ERR_TIMEOUT')) connection.abort(error as Error)
        if (signal.aborted || isUnsupportedProtocol(error)) throw error
      }
    }
    // Forced, past a connection that is dying.
    const connection = await this.dialler.dial(peer, addresses, { signal, force: existing.length > 0 })
    return this.streamOn(connection, signal)
  }

  async acceptStreams (onStream: (stream: ByteStream, from: PeerId) => void): Promise<void> {
    const handler = (stream: ByteStream, { remotePeer }: Connection): void => onStream(stream, remotePeer)
    await this.components.registrar.handle(this.protocol, handler, { maxInboundStreams: NETWORK.maxStreamsPerPeer })
  }

  async refuseStreams (): Promise<void> {
    await this.components.registrar.unhandle(this.protocol)
  }

  async meet (address: Multiaddr, signal: AbortSignal): Promise<PeerId> {
    try {
      const { remotePeer } = await this.connections.openConnection(address, { signal })
      return remotePeer
    } catch (error) {
      if (isDialOfSelf(error)) return this.peerId
      throw error
    }
  }

  async diagnose (address: Multiaddr, error: unknown, signal: AbortSignal): Promise<DialFailure> {
    return diagnose({ address, error, hasSwarmKey: hasPreSharedKey(this.components), clock: this.clock, signal })
  }

  /**
   * Any alias of this node's own address also shows its identity. But such a dial arrives here too, and fails here
   * too. So it went elsewhere if every connection that arrived meanwhile was a real peer's.
   */
  async meetsTwin (address: Multiaddr, signal: AbortSignal): Promise<boolean> {
    const arrivals = watchArrivals(this.components)
    if (arrivals == null) return false
    // A dial that it joins may have arrived before the watch began.
    let hasJoined = false
    const onProgress = ({ type }: { type: string }): void => { hasJoined ||= type === JOINED_DIAL }
    const dial = unlessAborted(this.connections.openConnection(address, { signal, onProgress }), signal)
    const showsOwnIdentity = await dial.then(() => false, isDialOfSelf).finally(arrivals.stop)
    if (!showsOwnIdentity || hasJoined) return false
    const outcomes = await Promise.allSettled(arrivals.upgrades)
    return outcomes.every(({ status }) => status === 'fulfilled')
  }

  async dialBack (peer: PeerId, addresses: Multiaddr[], signal: AbortSignal): Promise<boolean> {
    if (addresses.length === 0) return false
    const connection = await this.dialler.dial(peer, addresses, { signal, force: true })
    const isSpare = this.connections.getConnections(peer).length > 1
    if (isSpare) connection.close().catch(error => connection.abort(error))
    return isUnlimited(connection)
  }

  hasPeerDiscovery (): boolean {
    return hasPeerDiscovery(this.components)
  }

  async peersHeardOf (limit: number): Promise<PeerId[]> {
    const peers = await this.components.peerStore.all({ limit })
    return peers.map(({ id }) => id).filter(id => !id.equals(this.peerId))
  }

  answersLookups (): boolean {
    return this.dht.getMode() === 'server'
  }

  lookupProtocol (): string | undefined {
    return protocolOfDht(this.dht)
  }

  lookUp (key: Uint8Array, signal: AbortSignal): AsyncIterable<LookupEvent> {
    return lookUpIn(this.dht, key, signal)
  }

  limitLookups (admits: (peer: PeerId) => boolean): boolean {
    const companions = companionsOf(this.components)
    companions.admitsToLookups = admits
    return companions.hasDht === true
  }

  addToLookups (id: PeerId, multiaddrs: Multiaddr[]): void {
    // It fails only while kad-dht is stopped.
    offerToRoutingTable(this.dht, { id, multiaddrs }).catch(() => {})
  }

  async dropFromLookups (peer: PeerId): Promise<void> {
    await removeFromRoutingTable(this.dht, peer)
  }

  subscribe (listener: Partial<TransportListener>): () => void {
    const { events } = this.components
    const onDiscovery = ({ detail }: CustomEvent<PeerInfo>): void => listener.onDiscovered?.(detail.id)
    const onConnection = ({ detail }: CustomEvent<Connection>): void => {
      if (detail.status === 'open') listener.onConnected?.(detail.remotePeer)
      if (detail.direction === 'outbound') listener.onDialled?.(detail.remotePeer)
    }
    const onIdentify = ({ detail: { peerId, protocols, connection } }: CustomEvent<IdentifyResult>): void => {
      if (isUnlimited(connection)) listener.onIdentified?.(peerId, protocols.includes(this.protocol))
    }
    const onDisconnect = ({ detail }: CustomEvent<PeerId>): void => listener.onDisconnected?.(detail)
    const onAddresses = (): void => listener.onOwnAddressesChanged?.()

    events.addEventListener('peer:discovery', onDiscovery)
    events.addEventListener('connection:open', onConnection)
    events.addEventListener('peer:identify', onIdentify)
    events.addEventListener('peer:disconnect', onDisconnect)
    events.addEventListener('self:peer:update', onAddresses)
    events.addEventListener('transport:listening', onAddresses)
    return () => {
      events.removeEventListener('peer:discovery', onDiscovery)
      events.removeEventListener('connection:open', onConnection)
      events.removeEventListener('peer:identify', onIdentify)
      events.removeEventListener('peer:disconnect', onDisconnect)
      events.removeEventListener('self:peer:update', onAddresses)
      events.removeEventListener('transport:listening', onAddresses)
    }
  }

  private async streamOn (connection: Connection, signal: AbortSignal): Promise<OutboundStream> {
    const stream = await connection.newStream(this.protocol, { signal })
    return { stream, abortConnection: error => connection.abort(error) }
  }
}
