import { NETWORK } from '../common/defaults.js'
import { withTimeout } from '../common/tasks.js'
import { nameOf } from './peer-book.js'
import type { NetworkContext } from './context.js'
import type { Peer } from './peer-book.js'
import type { Multiaddr } from '@multiformats/multiaddr'

interface Entrance {
  address: Multiaddr
  /** Who answered there last. */
  peer?: Peer
  triedAt: number
  failures: number
  isDialling: boolean
}

/** The addresses that a node joins through. Each is dialled until it answers, and again whenever its peer is lost. */
export class Bootstrap {
  private entrances: Entrance[]

  constructor (private readonly context: NetworkContext, addresses: Multiaddr[], private readonly greet: (peer: Peer) => Promise<void>) {
    this.entrances = addresses.map(address => ({ address, triedAt: -Infinity, failures: 0, isDialling: false }))
  }

  get isEmpty (): boolean {
    return this.entrances.length === 0
  }

  /** Dials the addresses that are due, or with `now` all whose peer is not up. The promises never reject. */
  dial (now = false): Array<Promise<void>> {
    const { book, clock } = this.context
    return this.entrances.filter(({ peer, triedAt, failures, isDialling }) => {
      const backOffMs = NETWORK.minRetryMs * Math.min(2 ** failures, book.othersUp === 0 ? 4 : NETWORK.bootstrapIntervalMs / NETWORK.minRetryMs)
      return !isDialling && peer?.state !== 'up' && (now || Math.abs(clock.now() - triedAt) >= backOffMs)
    }).map(async entrance => this.enter(entrance))
  }

  private async enter (entrance: Entrance): Promise<void> {
    const { book, clock, components, log, signal: stopped } = this.context
    entrance.isDialling = true
    try {
      const { remotePeer } = await withTimeout(clock, NETWORK.dialTimeoutMs, stopped, async signal => components.connectionManager.openConnection(entrance.address, { signal }))
      entrance.peer = book.add(nameOf(remotePeer))
      await this.greet(entrance.peer)
    } catch (error) {
      log('cannot join through %a - %e', entrance.address, error)
      // Nodes often share one list, which names this node too.
      if ((error as Error).name === 'InvalidPeerIdError' && /self/.test((error as Error).message)) this.entrances = this.entrances.filter(other => other !== entrance)
    }
    entrance.isDialling = false
    entrance.triedAt = clock.now()
    entrance.failures = entrance.peer?.state === 'up' ? 0 : entrance.failures + 1
  }
}
