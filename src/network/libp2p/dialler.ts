import { cacheOf } from '../../common/cache.js'
import { NETWORK } from '../../common/defaults.js'
import { pause, unlessAborted } from '../../common/tasks.js'
import { isRelayed, reachOf } from './addresses.js'
import { gaterOf } from './internals.js'
import type { Clock } from '../../common/clock.js'
import type { Connection, PeerId } from '@libp2p/interface'
import type { ConnectionManager } from '@libp2p/interface-internal'
import type { Multiaddr } from '@multiformats/multiaddr'

interface DialOptions {
  signal: AbortSignal
  /** Makes a new connection even if there is one. */
  force: boolean
}

/** A relay that limits a connection's time or bytes does not carry our protocol. */
export function isUnlimited ({ limits }: Connection): boolean {
  return limits == null
}

// From another host, the first two lead nowhere or back to this one.
const LAST_RESORTS = ['loopback', 'link-local', 'relay']

const withPeerId = (address: Multiaddr, peer: PeerId): Multiaddr => address.encapsulate(`/p2p/${peer.toString()}`)

/**
 * Dials a peer's addresses side by side, each a moment after the last, as in Happy Eyeballs. libp2p tries them one at
 * a time, and gives a silent one longer than our whole dial has.
 */
export class Dialler {
  private readonly lastGood = cacheOf<string, Multiaddr>(NETWORK.maxKnownPeers)

  constructor (private readonly components: { connectionManager: ConnectionManager }, private readonly clock: Clock) {}

  /** By the addresses given, since libp2p's peer store forgets them after an hour. Limited only if all else failed. */
  async dial (peer: PeerId, addresses: Multiaddr[], options: DialOptions): Promise<Connection> {
    if (addresses.length === 0) return this.open(peer, peer, options)
    if (addresses.length === 1) return this.open(peer, withPeerId(addresses[0], peer), options)
    // libp2p asks this only of dials that name their peer.
    if (await gaterOf(this.components).denyDialPeer?.(peer) === true) throw new Error('the gater denies the peer')
    const race = new AbortController()
    try {
      return await unlessAborted(this.race(peer, this.inOrder(peer, addresses), race.signal), options.signal)
    } finally {
      race.abort(new Error('another address was quicker'))
    }
  }

  private inOrder (peer: PeerId, addresses: Multiaddr[]): Multiaddr[] {
    const lastGood = this.lastGood.get(peer.toString())
    const rankOf = (address: Multiaddr): number =>
      lastGood?.equals(address) === true ? -2 : LAST_RESORTS.indexOf(reachOf(address))
    return [...addresses].sort((a, b) => rankOf(a) - rankOf(b))
  }

  private async race (peer: PeerId, addresses: Multiaddr[], signal: AbortSignal): Promise<Connection> {
    const { promise: won, resolve: win } = Promise.withResolvers<Connection>()
    const errors: unknown[] = []
    let winner: Connection | undefined
    let limited: Connection | undefined
    const attempt = async (address: Multiaddr): Promise<void> => {
      // Without the ID, or libp2p would queue it behind the peer's other dials. A relay has to be told whom to call.
      const target = isRelayed(address) ? withPeerId(address, peer) : address
      const connection = await this.open(peer, target, { signal, force: true })
      if (!isUnlimited(connection)) {
        limited = connection
      } else if (winner == null) {
        this.lastGood.set(peer.toString(), address)
        win(winner = connection)
      } else if (connection !== winner) {
        await connection.close()
      }
    }

    const attempts: Array<Promise<unknown>> = []
    for (const address of addresses) {
      const ended = attempt(address).catch(error => errors.push(error))
      attempts.push(ended)
      await Promise.race([won, ended, pause(this.clock, NETWORK.dialStaggerMs, signal)])
      if (winner != null) return winner
    }
    await Promise.race([won, Promise.all(attempts)])
    const connection = winner ?? limited
    if (connection == null) throw new AggregateError(errors, "None of the peer's addresses could be dialled")
    return connection
  }

  private async open (peer: PeerId, target: PeerId | Multiaddr, options: DialOptions): Promise<Connection> {
    const connection = await this.components.connectionManager.openConnection(target, options)
    // Also with the ID, since libp2p joins a dial to any other that shares an address.
    if (!connection.remotePeer.equals(peer)) throw new Error('another peer has its address')
    return connection
  }
}
