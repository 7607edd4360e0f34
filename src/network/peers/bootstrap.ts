import { multiaddr } from '@multiformats/multiaddr'
import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { lookUpHost } from '../../common/platform.js'
import { withTimeout } from '../../common/tasks.js'
import { isTurnedAway } from '../libp2p/transport.js'
import { insist } from './knock.js'
import { nameOf } from './peer-book.js'
import type { Peer } from './peer-book.js'
import type { Pings } from './pings.js'
import type { Twin } from './twin.js'
import type { Randomness } from '../../common/random.js'
import type { DialFailure } from '../libp2p/transport.js'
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
  dialling?: Promise<void>
  /** Why the last dial led to no connection. */
  failure?: DialFailure
  diagnosedAt: number
}

/** Why a bootstrap address gives no way in. */
export type BootstrapFailure =
  DialFailure | 'self' | 'twin' | 'limited' | 'other-network' | 'no-server' | 'no-member' | 'members-only'

interface Parts extends Uses<'book' | 'clock' | 'gate' | 'log' | 'random' | 'signal' | 'transport'> {
  pings: Pings
  twin: Twin
}

const MAX_HOSTS_A_NAME = 8
// A name that leads only to this node may come to stand for others too.
const OWN_ADDRESS_MS = 60_000
// Finding out why a dial failed costs a connection of its own.
const DIAGNOSIS_MS = 10_000
const TWIN_PATIENCE_MS = 1_500
const DNS_AND_TCP = /^\/dns([46]?)\/([^/]+)(\/tcp\/\d+(?:\/p2p\/\w+)?)$/
const isUp = ({ state }: Peer): boolean => state === 'up'

/** The addresses that a node joins through. Each is dialled until it answers, and again when its peers are lost. */
export class Bootstrap {
  private readonly entrances: Entrance[]

  constructor (private readonly parts: Parts, addresses: Multiaddr[]) {
    this.entrances = addresses.map(address => (
      { address, peers: [], leadsOnlyToSelf: false, triedAt: -Infinity, failures: 0, diagnosedAt: -Infinity }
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
    const { book: { departures }, gate } = this.parts
    // A connection is not enough: a slow server may have taken the dial, and said nothing since. Nor is the answer of
    // one that is no member, since it may hold the records, and only be waiting for a certificate.
    const hasAnswered = (peer: Peer): boolean =>
      peer.isKnown || (peer.state === 'client' && !peer.isClosed && gate.admits(peer)) || departures.has(peer.position)
    const unmet = this.entrances.filter(({ leadsOnlyToSelf, peers }) => !leadsOnlyToSelf && !peers.some(hasAnswered))
    return unmet.length > this.entrances.length / 2
  }

  /** Those under way that are the first to their address. */
  get firstDials (): Array<Promise<void>> {
    return this.entrances.filter(({ triedAt }) => triedAt === -Infinity).flatMap(({ dialling }) => dialling ?? [])
  }

  /** A failure is absent while the address leads to a server, and until its first dial has ended. */
  report (): Array<{ address: Multiaddr, isUp: boolean, failure?: BootstrapFailure }> {
    return this.entrances.map(entrance => {
      const { address, peers } = entrance
      return peers.some(isUp) ? { address, isUp: true } : { address, isUp: false, failure: this.failureAt(entrance) }
    })
  }

  /** The promises never reject. */
  dialDue (): Array<Promise<void>> {
    return this.idleEntrances().filter(entrance => this.isDue(entrance)).map(async entrance => this.dial(entrance))
  }

  /** Like `dialDue`, but ahead of their turn. */
  dialAll (): Array<Promise<void>> {
    return this.idleEntrances().map(async entrance => this.dial(entrance))
  }

  private idleEntrances (): Entrance[] {
    return this.entrances.filter(({ dialling, peers }) => dialling == null && !peers.some(isUp))
  }

  private failureAt ({ failure, leadsOnlyToSelf, peers: [peer] }: Entrance): BootstrapFailure | undefined {
    if (leadsOnlyToSelf) return this.parts.twin.address == null ? 'self' : 'twin'
    if (failure != null || peer == null) return failure
    if (peer.isBehindLimit) return 'limited'
    if (peer.state !== 'client') return 'silent'
    if (peer.isClosed) return 'members-only'
    if (!this.parts.gate.admits(peer)) return 'no-member'
    return peer.terms == null && !peer.isReleased ? 'other-network' : 'no-server'
  }

  private isDue ({ leadsOnlyToSelf, triedAt, failures }: Entrance): boolean {
    const { book, clock } = this.parts
    const othersMs = book.othersUp === 0 ? NETWORK.bootstrapIntervalMs / 2 : NETWORK.bootstrapIntervalMs
    const longestMs = leadsOnlyToSelf ? OWN_ADDRESS_MS : othersMs
    return elapsedMs(clock, triedAt) >= Math.min(NETWORK.minRetryMs * 2 ** failures, longestMs)
  }

  private async dial (entrance: Entrance): Promise<void> {
    entrance.dialling = this.enter(entrance).finally(() => { entrance.dialling = undefined })
    return entrance.dialling
  }

  private async enter (entrance: Entrance): Promise<void> {
    const { book, clock, random } = this.parts
    const hosts = await hostsOf(entrance.address, random)
    const found = await Promise.all(hosts.map(async address => this.meet(entrance, address)))
    const others = found.filter((peer): peer is Peer => peer != null && peer !== book.self)
    if (others.length > 0) entrance.peers = others
    entrance.leadsOnlyToSelf = found.every(peer => peer === book.self)
    if (found.some(peer => peer != null)) entrance.failure = undefined
    entrance.triedAt = clock.now()
    entrance.failures = entrance.peers.some(isUp) ? 0 : entrance.failures + 1
  }

  private async meet (entrance: Entrance, address: Multiaddr): Promise<Peer | undefined> {
    const { book, clock, gate, log, pings, signal: stopped, transport } = this.parts
    // A server that is full makes room within moments, and a newcomer has nobody else to turn to.
    const mayBeFull = (error: unknown): boolean => entrance.failures === 0 && book.othersUp === 0 && isTurnedAway(error)
    try {
      const id = await withTimeout(clock, NETWORK.dialTimeoutMs, stopped, async signal =>
        insist(this.parts, async () => transport.meet(address, signal), mayBeFull, signal))
      const peer = gate.enter(nameOf(id))
      await (peer === book.self ? this.lookForTwin(address) : pings.ping(peer))
      return peer
    } catch (error) {
      log('cannot join through %a - %e', address, error)
      void this.diagnose(entrance, address, error)
      return undefined
    }
  }

  /** The look goes on afterwards. A node's own public address is often silent to itself, and must not hold it up. */
  private async lookForTwin (address: Multiaddr): Promise<void> {
    const { clock, signal, twin } = this.parts
    await withTimeout(clock, TWIN_PATIENCE_MS, signal, async () => twin.lookAt([address])).catch(() => {})
  }

  private async diagnose (entrance: Entrance, address: Multiaddr, error: unknown): Promise<void> {
    const { clock, signal, transport } = this.parts
    if (signal.aborted || (entrance.failure != null && elapsedMs(clock, entrance.diagnosedAt) < DIAGNOSIS_MS)) return
    entrance.diagnosedAt = clock.now()
    const failure = await transport.diagnose(address, error, signal)
    if (!entrance.peers.some(isUp) && !entrance.leadsOnlyToSelf) entrance.failure = failure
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
