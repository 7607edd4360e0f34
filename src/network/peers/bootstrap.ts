import { multiaddr } from '@multiformats/multiaddr'
import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { lookUpHost } from '../../common/platform.js'
import { withTimeout } from '../../common/tasks.js'
import { nameOf } from './peer-book.js'
import type { Peer } from './peer-book.js'
import type { Pings } from './pings.js'
import type { Randomness } from '../../common/random.js'
import type { Uses } from '../shared.js'
import type { Multiaddr } from '@multiformats/multiaddr'

interface Entrance {
  address: Multiaddr
  /** The last to answer there. */
  peers: Peer[]
  /** Nodes often share one list, which names this node too. */
  leadsOnlyToSelf: boolean
  triedAt: number
  failures: number
  isDialling: boolean
}

interface Parts extends Uses<'book' | 'clock' | 'log' | 'random' | 'signal' | 'transport'> {
  pings: Pings
}

const MAX_HOSTS_A_NAME = 8
// A name that leads only to this node may come to stand for others too.
const OWN_ADDRESS_MS = 60_000
const DNS_AND_TCP = /^\/dns([46]?)\/([^/]+)(\/tcp\/\d+(?:\/p2p\/\w+)?)$/
const isUp = ({ state }: Peer): boolean => state === 'up'

/** The addresses that a node joins through. Each is dialled until it answers, and again when its peers are lost. */
export class Bootstrap {
  private readonly entrances: Entrance[]

  constructor (private readonly parts: Parts, addresses: Multiaddr[]) {
    this.entrances = addresses.map(address => (
      { address, peers: [], leadsOnlyToSelf: false, triedAt: -Infinity, failures: 0, isDialling: false }
    ))
  }

  /** Whether no address leads to another server, or to one that may return. */
  get isEmpty (): boolean {
    const { departures } = this.parts.book
    const haveLeft = (peers: Peer[]): boolean => peers.length > 0 && peers.every(peer => departures.has(peer.position))
    return this.entrances.every(({ leadsOnlyToSelf, peers }) => leadsOnlyToSelf || haveLeft(peers))
  }

  /** Whether most of the addresses have never answered, so that a whole network may lie behind them. */
  get isMostlyUnmet (): boolean {
    const unmet = this.entrances.filter(({ leadsOnlyToSelf, peers }) => !leadsOnlyToSelf && peers.length === 0)
    return unmet.length > this.entrances.length / 2
  }

  /** The promises never reject. */
  dialDue (): Array<Promise<void>> {
    return this.idleEntrances().filter(entrance => this.isDue(entrance)).map(async entrance => this.enter(entrance))
  }

  /** Like `dialDue`, but ahead of their turn. */
  dialAll (): Array<Promise<void>> {
    return this.idleEntrances().map(async entrance => this.enter(entrance))
  }

  private idleEntrances (): Entrance[] {
    return this.entrances.filter(({ isDialling, peers }) => !isDialling && !peers.some(isUp))
  }

  private isDue ({ leadsOnlyToSelf, triedAt, failures }: Entrance): boolean {
    const { book, clock } = this.parts
    const othersMs = book.othersUp === 0 ? NETWORK.bootstrapIntervalMs / 2 : NETWORK.bootstrapIntervalMs
    const longestMs = leadsOnlyToSelf ? OWN_ADDRESS_MS : othersMs
    return elapsedMs(clock, triedAt) >= Math.min(NETWORK.minRetryMs * 2 ** failures, longestMs)
  }

  private async enter (entrance: Entrance): Promise<void> {
    const { book, clock, random } = this.parts
    entrance.isDialling = true
    const hosts = await hostsOf(entrance.address, random)
    const found = await Promise.all(hosts.map(async address => this.meet(address)))
    const others = found.filter((peer): peer is Peer => peer != null && peer !== book.self)
    if (others.length > 0) entrance.peers = others
    entrance.leadsOnlyToSelf = found.every(peer => peer === book.self)
    entrance.isDialling = false
    entrance.triedAt = clock.now()
    entrance.failures = entrance.peers.some(isUp) ? 0 : entrance.failures + 1
  }

  private async meet (address: Multiaddr): Promise<Peer | undefined> {
    const { book, clock, log, pings, signal: stopped, transport } = this.parts
    try {
      const id = await withTimeout(clock, NETWORK.dialTimeoutMs, stopped, signal => transport.meet(address, signal))
      const peer = book.add(nameOf(id))
      if (peer !== book.self) await pings.ping(peer)
      return peer
    } catch (error) {
      log('cannot join through %a - %e', address, error)
      return undefined
    }
  }
}

/** A name may stand for several hosts, and the TCP transport would only ever reach the first, which may be this one. */
async function hostsOf (address: Multiaddr, random: Randomness): Promise<Multiaddr[]> {
  const [, family, name, rest] = DNS_AND_TCP.exec(address.toString()) ?? []
  const hosts = name == null ? [] : await lookUpHost(name, Number(family)).catch(() => [])
  if (hosts.length < 2) return [address]
  const shuffled = hosts.map(host => ({ host, rank: random.fraction() })).sort((a, b) => a.rank - b.rank)
  const chosen = shuffled.slice(0, MAX_HOSTS_A_NAME)
  return chosen.map(({ host }) => multiaddr(`/ip${host.includes(':') ? 6 : 4}/${host}${rest}`))
}
