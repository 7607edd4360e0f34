import { multiaddr } from '@multiformats/multiaddr'
import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { lookUpHost } from '../../common/platform.js'
import { withTimeout } from '../../common/tasks.js'
import { nameOf } from './peer-book.js'
import type { NetworkContext } from '../context.js'
import type { Peer } from './peer-book.js'
import type { Multiaddr } from '@multiformats/multiaddr'

interface Entrance {
  address: Multiaddr
  /** Who answered there last. */
  peers: Peer[]
  /** Nodes often share one list, which names this node too. */
  leadsOnlyToSelf: boolean
  triedAt: number
  failures: number
  isDialling: boolean
}

const MAX_HOSTS_A_NAME = 8
const isUp = ({ state }: Peer): boolean => state === 'up'

/** The addresses that a node joins through. Each is dialled until it answers, and again whenever its peers are lost. */
export class Bootstrap {
  private readonly entrances: Entrance[]

  constructor (private readonly context: NetworkContext, addresses: Multiaddr[], private readonly greet: (peer: Peer) => Promise<void>) {
    this.entrances = addresses.map(address => ({ address, peers: [], leadsOnlyToSelf: false, triedAt: -Infinity, failures: 0, isDialling: false }))
  }

  get isEmpty (): boolean {
    return this.entrances.every(({ leadsOnlyToSelf }) => leadsOnlyToSelf)
  }

  /** Dials the addresses that are due, or with `now` all that have no peer up. The promises never reject. */
  dial (now = false): Array<Promise<void>> {
    const { book, clock } = this.context
    return this.entrances.filter(({ peers, leadsOnlyToSelf, triedAt, failures, isDialling }) => {
      const longestMs = book.othersUp === 0 && !leadsOnlyToSelf ? 4 * NETWORK.minRetryMs : NETWORK.bootstrapIntervalMs
      const isDue = now || elapsedMs(clock, triedAt) >= Math.min(NETWORK.minRetryMs * 2 ** failures, longestMs)
      return isDue && !isDialling && !peers.some(isUp)
    }).map(async entrance => this.enter(entrance))
  }

  private async enter (entrance: Entrance): Promise<void> {
    const { book, clock } = this.context
    entrance.isDialling = true
    const found = await Promise.all((await hostsOf(entrance.address)).map(async address => this.meet(address)))
    entrance.peers = found.filter((peer): peer is Peer => peer != null && peer !== book.self)
    entrance.leadsOnlyToSelf = found.every(peer => peer === book.self)
    entrance.isDialling = false
    entrance.triedAt = clock.now()
    entrance.failures = entrance.peers.some(isUp) ? 0 : entrance.failures + 1
  }

  private async meet (address: Multiaddr): Promise<Peer | undefined> {
    const { book, clock, components, log, signal: stopped } = this.context
    try {
      const { remotePeer } = await withTimeout(clock, NETWORK.dialTimeoutMs, stopped, async signal => components.connectionManager.openConnection(address, { signal }))
      const peer = book.add(nameOf(remotePeer))
      await this.greet(peer)
      return peer
    } catch (error) {
      log('cannot join through %a - %e', address, error)
      return (error as Error).name === 'InvalidPeerIdError' && /self/.test((error as Error).message) ? book.self : undefined
    }
  }
}

/** A name may stand for several hosts, and the TCP transport would only ever reach the first, which may be this one. */
async function hostsOf (address: Multiaddr): Promise<Multiaddr[]> {
  const [, family, name, rest] = /^\/dns([46]?)\/([^/]+)(\/tcp\/\d+(?:\/p2p\/\w+)?)$/.exec(address.toString()) ?? []
  const hosts = name == null ? [] : await lookUpHost(name, Number(family)).catch(() => [])
  if (hosts.length < 2) return [address]
  const shuffled = hosts.map(host => ({ host, rank: Math.random() })).sort((a, b) => a.rank - b.rank)
  return shuffled.slice(0, MAX_HOSTS_A_NAME).map(({ host }) => multiaddr(`/ip${host.includes(':') ? 6 : 4}/${host}${rest}`))
}
