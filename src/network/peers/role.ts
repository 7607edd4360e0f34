import { tidyAddresses } from '../wire/shapes.js'
import type { Pings } from './pings.js'
import type { Reachability } from './reachability.js'
import type { Twin } from './twin.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'gate' | 'transport'> {
  pings: Pings
  reachability: Reachability
  twin: Twin
}

/** Decides whether this node is a server or a client, and tells its peers when that changes. */
export class Role {
  private hasTriedPeers = false

  constructor (private readonly parts: Parts, private isAlwaysClient: boolean) {}

  /** Whether all that keeps it from serving is that no peer has dialled it back. */
  get isUnreached (): boolean {
    return !this.parts.book.isServer && this.couldServe()
  }

  /** Whether it is a client by choice, so that it has no neighbours to find. */
  get willNotServe (): boolean {
    const { book, gate, transport } = this.parts
    return !book.isServer && (this.isAlwaysClient || !transport.answersLookups() || !gate.admits(book.self))
  }

  /** Whether all that keeps it from trying to serve is that its kad-dht is a client. */
  get lacksDht (): boolean {
    const { book, transport } = this.parts
    return !this.isAlwaysClient && book.self.addresses.length > 0 && !transport.answersLookups()
  }

  /** Asks to be dialled back, if that is due, and takes the role that follows. */
  async settle (): Promise<void> {
    this.update()
    if (this.couldServe()) await this.parts.reachability.check()
    this.hasTriedPeers = true
    this.update()
  }

  update (): void {
    const { book, pings, reachability, transport } = this.parts
    const addresses = tidyAddresses(transport.ownAddresses())
    if (addresses.join() !== book.self.addresses.join()) reachability.recheck()
    book.self.addresses = addresses

    // With no peer to ask, the verdict stays unknown, and the node serves as a network of one.
    const isServer = this.hasTriedPeers && this.couldServe() && reachability.verdict !== 'unreachable'
    if (isServer === book.isServer) return
    book.setState(book.self, isServer ? 'up' : 'client')
    void pings.tellConnected()
  }

  /** Stops being a server for the rest of this run. Resolves when the peers that are connected have been told. */
  async resign (): Promise<void> {
    const { book, pings } = this.parts
    this.isAlwaysClient = true
    pings.sayGoodbye()
    book.setState(book.self, 'client')
    await pings.tellConnected()
  }

  private couldServe (): boolean {
    const { book: { self }, gate, transport, twin } = this.parts
    const isAble = self.addresses.length > 0 && transport.answersLookups() && twin.address == null
    return !this.isAlwaysClient && isAble && gate.admits(self)
  }
}
