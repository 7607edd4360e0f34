import { elapsedMs } from '../../common/clock.js'
import { nameOf } from './peer-book.js'
import type { Pings } from './pings.js'
import type { Uses } from '../shared.js'
import type { PeerId } from '@libp2p/interface'

interface Parts extends Uses<'book' | 'clock' | 'gate' | 'log' | 'transport'> {
  pings: Pings
}

// An app's discovery may name thousands of peers that have nothing to do with this network.
const TRIES_A_PERIOD = 32
const PERIOD_MS = 10_000
const MAX_WAITING = 256

/** Most kinds of libp2p's discovery, such as mDNS, only name peers. This dials them while the node has no other. */
export class Discovery {
  private readonly waiting: PeerId[] = []
  private periodBegan = -Infinity
  private tries = 0

  constructor (private readonly parts: Parts) {}

  /** Those named before this service began to listen, or in an earlier run, are not named again. It never rejects. */
  async tryEarlierPeers (): Promise<void> {
    const { log, transport } = this.parts
    if (!transport.hasPeerDiscovery()) return
    try {
      for (const id of await transport.peersHeardOf(MAX_WAITING)) this.onDiscovered(id)
    } catch (error) {
      log('cannot list the peers that libp2p knows - %e', error)
    }
  }

  onDiscovered (id: PeerId): void {
    const { book, transport } = this.parts
    if (book.othersUp > 0 || !transport.hasPeerDiscovery()) return
    if (this.waiting.push(id) > MAX_WAITING) this.waiting.shift()
    this.tryWaitingPeers()
  }

  tryWaitingPeers (): void {
    const { book, clock, gate, pings } = this.parts
    if (book.othersUp > 0) this.waiting.length = 0
    if (elapsedMs(clock, this.periodBegan) >= PERIOD_MS) {
      this.periodBegan = clock.now()
      this.tries = 0
    }
    for (const id of this.waiting.splice(0, TRIES_A_PERIOD - this.tries)) {
      this.tries++
      void pings.ping(gate.enter(nameOf(id)))
    }
  }
}
