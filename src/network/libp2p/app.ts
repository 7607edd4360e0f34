// The app's libp2p node, as the services that announce it need it.
import { companionsOf } from './companions.js'
import { serviceIn } from './internals.js'
import type {
  ComponentLogger,
  Libp2pEvents,
  Logger,
  PeerId,
  PeerInfo,
  PeerStore,
  TypedEventTarget
} from '@libp2p/interface'
import type { AddressManager, Registrar } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'

export interface DrsRoutingComponents {
  peerId: PeerId
  addressManager: AddressManager
  peerStore: PeerStore
  registrar: Registrar
  events: TypedEventTarget<Libp2pEvents>
  logger: ComponentLogger
}

export class App {
  readonly peerId: PeerId
  readonly log: Logger

  constructor (private readonly components: DrsRoutingComponents, name: string) {
    this.peerId = components.peerId
    this.log = components.logger.forComponent(`libp2p:drs:${name}`)
  }

  /** Whether its kad-dht is one whose router stands back after `takeOverRouting`. */
  get hasOwnDht (): boolean {
    return companionsOf(this.components).hasDht === true
  }

  /** Whether it was given no address to listen on or to announce. One through a relay may come only later. */
  get isHidden (): boolean {
    const { addressManager } = this.components
    return addressManager.getListenAddrs().length === 0 && this.addresses().length === 0
  }

  takeOverRouting (): void {
    companionsOf(this.components).hasRouting = true
  }

  service (key: string): unknown {
    return serviceIn(this.components, key)
  }

  addresses (): Multiaddr[] {
    return this.components.addressManager.getAddresses()
  }

  protocols (): string[] {
    return this.components.registrar.getProtocols()
  }

  /** The peer store forgets an address an hour after it first saw it, however often it has been told of it since. */
  async remind ({ id, multiaddrs }: PeerInfo): Promise<void> {
    const { peerStore } = this.components
    const known = await peerStore.get(id).then(({ addresses }) => addresses, () => [])
    if (known.some(({ multiaddr }) => multiaddrs.some(address => address.equals(multiaddr)))) return
    // Any write drops the addresses that have expired, and with them their dates.
    if (await peerStore.has(id)) await peerStore.merge(id, {})
    await peerStore.merge(id, { multiaddrs })
  }

  /** Calls `listener` when the addresses or protocols may have changed, until `signal` aborts. */
  onChange (listener: () => void, signal: AbortSignal): void {
    const { events } = this.components
    events.addEventListener('self:peer:update', listener)
    signal.addEventListener('abort', () => events.removeEventListener('self:peer:update', listener))
  }
}
