import { UnsupportedProtocolError } from '@libp2p/interface'
import { CONNECTIONS } from '../../../dist/common/defaults.js'
import { unlessAborted, withTimeout } from '../../../dist/common/tasks.js'
import { SimulatedDht, headOf } from './dht.js'
import { SOCKET_TIMEOUT_MS, Socket } from './socket.js'
import { SimulatedStream } from './stream.js'
import { SECOND } from './time.js'
import type { Contact } from './dht.js'
import type { Links, Site } from './links.js'
import type { Process } from './process.js'
import type { Clock } from '../../../dist/common/clock.js'
import type * as Interface from '../../../dist/network/libp2p/transport.js'
import type { PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

export type Connection = Socket<SimulatedTransport>

export interface TransportInit {
  peerId: PeerId
  isClient: boolean
  site: Site
  process: Process
  clock: Clock
  links: Links
}

// As in a ready-made node.
const MAX_CONNECTIONS = CONNECTIONS.defaultLimit
const QUERY_TIMEOUT_MS = 5 * SECOND

/** What libp2p and kad-dht are to a real node. A dial costs three round trips, and a new stream one. */
export class SimulatedTransport implements Interface.Transport {
  readonly peerId: PeerId
  readonly site: Site
  readonly process: Process
  /** All of its sockets, those in a handshake too. */
  readonly sockets = new Set<Connection>()
  private readonly links: Links
  private readonly contact: Contact
  private readonly dht: SimulatedDht
  private readonly connections = new Map<string, Connection[]>()
  private readonly dials = new Map<Site, Promise<Connection>>()
  /** libp2p's peer store. */
  private readonly knownSites = new Map<string, Site>()
  private readonly listeners = new Set<Partial<Interface.TransportListener>>()
  private admitsToLookups?: (peer: PeerId) => boolean
  private onStream?: (stream: Interface.ByteStream, from: PeerId) => void

  constructor (private readonly init: TransportInit) {
    const { peerId } = init
    this.peerId = peerId
    this.site = init.site
    this.process = init.process
    this.links = init.links
    const head = headOf(peerId.toMultihash().bytes)
    this.contact = { id: peerId, name: peerId.toString(), head, multiaddrs: this.ownAddresses() }
    this.dht = new SimulatedDht(this.contact, async (contact, target, signal) => this.query(contact, target, signal))
  }

  ownAddresses (): Multiaddr[] {
    return this.init.isClient ? [] : [this.site.address]
  }

  connectionCount (): number {
    let count = 0
    for (const list of this.connections.values()) count += list.length
    return count
  }

  connectionLimit (): number {
    return MAX_CONNECTIONS
  }

  connectedPeers (): PeerId[] {
    return [...this.connections.values()].map(([{ far }]) => far.owner.peerId)
  }

  isConnectedTo (peer: PeerId): boolean {
    return this.connections.has(peer.toString())
  }

  /** There is no app, and a lookup that loses its connection goes on without that peer. */
  hasTraffic (): boolean {
    return false
  }

  async isTagged (): Promise<boolean> {
    return false
  }

  async shelter (): Promise<void> {}

  async disconnect (peer: PeerId): Promise<void> {
    this.connections.get(peer.toString())?.forEach(connection => connection.abort(new Error('It was idle')))
  }

  async forgoRedial (): Promise<void> {}

  async openStream (peer: PeerId, addresses: Multiaddr[], signal: AbortSignal): Promise<Interface.OutboundStream> {
    const existing = this.connections.get(peer.toString()) ?? []
    for (const connection of existing) {
      try {
        return await this.streamOn(connection, signal)
      } catch (error) {
        if (signal.aborted) connection.abort(error as Error)
        if (signal.aborted || error instanceof UnsupportedProtocolError) throw error
      }
    }
    return this.streamOn(await this.dialPeer(peer, addresses, signal), signal)
  }

  async acceptStreams (onStream: (stream: Interface.ByteStream, from: PeerId) => void): Promise<void> {
    this.onStream = onStream
  }

  async refuseStreams (): Promise<void> {
    this.onStream = undefined
  }

  async meet (address: Multiaddr, signal: AbortSignal): Promise<PeerId> {
    const site = this.links.siteAt(address) as Site
    if (site === this.site) return this.peerId
    const existing = [...this.connections.values()].flat().find(({ far }) => far.owner.site === site)
    const { far } = existing ?? await this.dial(site, signal)
    return far.owner.peerId
  }

  async diagnose (): Promise<Interface.DialFailure> {
    return 'silent'
  }

  /** No two machines of a run share an identity. */
  async meetsTwin (): Promise<boolean> {
    return false
  }

  lookupProtocol (): undefined {}

  async dialBack (peer: PeerId, addresses: Multiaddr[], signal: AbortSignal): Promise<boolean> {
    const connection = await this.connect(this.siteOf(peer, addresses), signal)
    if (!connection.far.owner.peerId.equals(peer)) return false
    const isSpare = (this.connections.get(peer.toString()) ?? []).length > 1
    if (isSpare) connection.abort(new Error('The connection was only a test'))
    return true
  }

  hasPeerDiscovery (): boolean {
    return false
  }

  async peersHeardOf (): Promise<PeerId[]> {
    return []
  }

  answersLookups (): boolean {
    return !this.init.isClient
  }

  lookUp (key: Uint8Array, signal: AbortSignal): AsyncIterable<Interface.LookupEvent> {
    return this.dht.lookUp(key, signal)
  }

  limitLookups (admits: (peer: PeerId) => boolean): boolean {
    this.admitsToLookups = admits
    return true
  }

  addToLookups (peer: PeerId): void {
    const other = this.connections.get(peer.toString())?.[0].far.owner
    if (other != null) this.offerToLookups(other)
  }

  /** Puts a peer in its table without a connection. */
  knowForLookups ({ contact }: SimulatedTransport): void {
    this.dht.table.set(contact.name, contact)
  }

  async dropFromLookups (peer: PeerId): Promise<void> {
    this.dht.table.delete(peer.toString())
  }

  subscribe (listener: Partial<Interface.TransportListener>): () => void {
    this.listeners.add(listener)
    return () => this.listeners.delete(listener)
  }

  /** The process has ended. If its machine has lost power too, its peers find out only by timeout. */
  onExit (): void {
    if (this.site.listener === this) this.site.listener = undefined
    for (const socket of this.sockets) {
      const { far } = socket
      if (this.site.isPowered) socket.sendReset()
      const timeOut = (): void => far.owner.process.run(() => far.close(new Error('read ETIMEDOUT')))
      this.links.time.after(SOCKET_TIMEOUT_MS, timeOut)
    }
  }

  private async streamOn (connection: Connection, signal: AbortSignal): Promise<Interface.OutboundStream> {
    const [near, far] = SimulatedStream.pair(connection, this.links)
    const peer = connection.far.owner
    const accept = (): boolean => {
      peer.onStream?.(far as Interface.ByteStream, this.peerId)
      return peer.onStream != null
    }
    try {
      if (!await unlessAborted(this.handshake(connection, accept), signal)) throw new UnsupportedProtocolError()
      return { stream: near as Interface.ByteStream, abortConnection: error => connection.abort(error) }
    } catch (error) {
      near.abort()
      throw error
    }
  }

  private async query ({ id, name, multiaddrs }: Contact, target: number, stop: AbortSignal): Promise<Contact[]> {
    const { random, lookupMissRate } = this.links
    return withTimeout(this.init.clock, QUERY_TIMEOUT_MS, stop, async signal => {
      const connection = this.connections.get(name)?.[0] ?? await this.dialPeer(id, multiaddrs, signal)
      const { dht } = connection.far.owner
      // Each query opens a stream of its own first.
      await connection.request(() => {})
      return connection.request(() => dht.answer(target, this.contact, random, lookupMissRate))
    })
  }

  private siteOf (peer: PeerId, addresses: Multiaddr[]): Site {
    const site = addresses.length > 0 ? this.links.siteAt(addresses[0]) : this.knownSites.get(peer.toString())
    if (site == null) throw new Error('The dial request has no valid addresses')
    return site
  }

  private async dialPeer (peer: PeerId, addresses: Multiaddr[], signal: AbortSignal): Promise<Connection> {
    const connection = await this.dial(this.siteOf(peer, addresses), signal)
    if (!connection.far.owner.peerId.equals(peer)) throw new Error('another peer has its address')
    return connection
  }

  /** Joins a dial that is under way. */
  private async dial (site: Site, signal: AbortSignal): Promise<Connection> {
    const dial = this.dials.get(site) ?? this.connect(site, signal).finally(() => this.dials.delete(site))
    this.dials.set(site, dial)
    return unlessAborted(dial, signal)
  }

  private async connect (site: Site, signal: AbortSignal): Promise<Connection> {
    const peer = await unlessAborted(this.knock(site, signal), signal)
    const connection = Socket.pair<SimulatedTransport>(this, peer, this.links)
    this.adopt(connection)
    peer.adopt(connection.far)
    try {
      // The system took the connection, but the handshakes of Noise and Yamux need the far process.
      await unlessAborted(this.handshake(connection, () => {}), signal)
      await unlessAborted(this.handshake(connection, () => peer.onConnected(connection.far, false)), signal)
      if (!connection.isOpen) throw new Error('The connection closed during its upgrade')
    } catch (error) {
      connection.abort(error as Error)
      throw error
    }
    this.onConnected(connection, true)
    return connection
  }

  /** One round trip in setting up a connection or a stream. */
  private async handshake<Answer> (connection: Connection, answer: () => Answer): Promise<Answer> {
    return connection.request(answer, { isInstant: this.site.hasFreeDials })
  }

  /** TCP's own handshake. A lost packet is sent again, at longer and longer intervals. */
  private async knock (site: Site, signal: AbortSignal): Promise<SimulatedTransport> {
    const { links, process } = this
    const wait = async (delayMs: number): Promise<void> => new Promise(resolve => process.after(delayMs, resolve))
    for (let retryMs = SECOND; links.isBlocked(this.site, site) || links.isBlocked(site, this.site); retryMs *= 2) {
      await wait(retryMs)
      signal.throwIfAborted()
    }
    await wait(this.site.hasFreeDials === true ? 0 : links.delayMs(this.site, site) + links.delayMs(site, this.site))
    if (site.listener == null || site.listener.sockets.size >= MAX_CONNECTIONS) throw new Error('connect ECONNREFUSED')
    return site.listener
  }

  private adopt (socket: Connection): void {
    this.sockets.add(socket)
    socket.closeListeners.add(() => this.sockets.delete(socket))
  }

  private onConnected (connection: Connection, isOutbound: boolean): void {
    const peer = connection.far.owner
    const { name } = peer.contact
    this.connections.set(name, [...this.connections.get(name) ?? [], connection])
    connection.closeListeners.add(() => this.onClosed(connection))
    this.listeners.forEach(listener => listener.onConnected?.(peer.peerId))
    if (isOutbound) this.listeners.forEach(listener => listener.onDialled?.(peer.peerId))
    connection.request(() => peer.onStream != null).then(speaks => this.onIdentified(peer, speaks), () => {})
  }

  private onIdentified (peer: SimulatedTransport, speaksOurProtocol: boolean): void {
    this.offerToLookups(peer)
    this.listeners.forEach(listener => listener.onIdentified?.(peer.peerId, speaksOurProtocol))
  }

  private offerToLookups (peer: SimulatedTransport): void {
    if (!peer.answersLookups()) return
    this.knownSites.set(peer.contact.name, peer.site)
    if (this.admitsToLookups?.(peer.peerId) !== false) this.dht.table.set(peer.contact.name, peer.contact)
  }

  private onClosed (connection: Connection): void {
    const { id, name } = connection.far.owner.contact
    const left = (this.connections.get(name) ?? []).filter(other => other !== connection)
    if (left.length > 0) return void this.connections.set(name, left)
    this.connections.delete(name)
    // Its streams end first.
    queueMicrotask(() => this.listeners.forEach(listener => listener.onDisconnected?.(id)))
  }
}
