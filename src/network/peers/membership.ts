import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { Routine, withTimeout } from '../../common/tasks.js'
import { Bootstrap } from './bootstrap.js'
import { tidyAddresses } from './contacts.js'
import { nearest } from '../routing/keyspace.js'
import { nameOf } from './peer-book.js'
import { Pings } from './pings.js'
import { Reachability } from './reachability.js'
import { Survey } from './survey.js'
import type { Channels } from '../wire/channels.js'
import type { NetworkContext } from '../context.js'
import type { Lookups } from '../routing/lookups.js'
import type { Peer } from './peer-book.js'
import type { Connection, IdentifyResult, PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

export interface MembershipInit {
  bootstrap: Multiaddr[]
  isClient: boolean
}

// Gathers the changes of a moment into one round of upkeep.
const PROMPT_MS = 10

/** Joins the network, keeps in touch with neighbours, and looks for the peers that have gone. */
export class Membership {
  readonly pings: Pings
  readonly reachability: Reachability
  /** Undefined once the first attempt to join has ended, however it went. */
  joining?: Promise<void>
  private readonly bootstrap: Bootstrap
  private readonly survey: Survey
  private readonly upkeep: Routine
  private reconnecting?: Promise<void>
  private reconnectedAt = -Infinity
  private hasTriedPeers = false
  private needsLookup = true

  constructor (private readonly context: NetworkContext, channels: Channels, private readonly lookups: Lookups, private readonly init: MembershipInit) {
    this.pings = new Pings(context, channels, () => this.upkeep.soon(PROMPT_MS))
    this.reachability = new Reachability(context, channels)
    this.bootstrap = new Bootstrap(context, init.bootstrap, async peer => this.pings.ping(peer))
    this.survey = new Survey(context, async (peer, point) => this.pings.send(peer, point))
    this.upkeep = new Routine(context.clock, NETWORK.upkeepMs, async () => this.keepUp(), error => context.log.error('upkeep failed - %e', error))
  }

  /** Whether this node has been given peers or has met any, so that finding none means being cut off. */
  get hasPeers (): boolean {
    return !this.bootstrap.isEmpty || [...this.context.book.all()].some(({ isKnown }) => isKnown)
  }

  start (): void {
    const { book, components: { events }, log, signal } = this.context
    events.addEventListener('connection:open', this.onConnection)
    events.addEventListener('peer:identify', this.onIdentify)
    events.addEventListener('peer:disconnect', this.onDisconnect)
    events.addEventListener('self:peer:update', this.updateSelf)
    events.addEventListener('transport:listening', this.updateSelf)
    book.listeners.add(() => {
      if (book.othersUp === 0) this.needsLookup = true
      this.upkeep.soon(PROMPT_MS)
    })
    this.joining = this.join().catch(error => log('joining ended early - %e', error)).finally(() => {
      this.joining = undefined
      if (!signal.aborted) this.upkeep.start(0)
    })
  }

  async stop (): Promise<void> {
    const { events } = this.context.components
    events.removeEventListener('connection:open', this.onConnection)
    events.removeEventListener('peer:identify', this.onIdentify)
    events.removeEventListener('peer:disconnect', this.onDisconnect)
    events.removeEventListener('self:peer:update', this.updateSelf)
    events.removeEventListener('transport:listening', this.updateSelf)
    await this.joining
    await this.upkeep.stop()
  }

  /** Tries the peers that have gone, ahead of their turn, for an operation that would otherwise fail as cut off. */
  async reconnect (): Promise<void> {
    const { clock } = this.context
    if (this.reconnecting == null && elapsedMs(clock, this.reconnectedAt) > NETWORK.upkeepMs) {
      this.reconnecting = this.findPeer(NETWORK.upkeepMs).catch(() => {}).finally(() => {
        this.reconnecting = undefined
        this.reconnectedAt = clock.now()
      })
    }
    return this.reconnecting
  }

  /** Resolves when one peer is up, when all have failed, or after `patienceMs`. */
  private async findPeer (patienceMs: number): Promise<void> {
    const { book } = this.context
    const known = nearest(book.self, [...book.all()].filter(({ isKnown }) => isKnown), NETWORK.rememberedPeers)
    const attempts = [...this.bootstrap.dial(true), ...known.map(async peer => this.pings.ping(peer))]
    const firstPeer = new Promise<void>(resolve => attempts.forEach(attempt => void attempt.then(() => book.othersUp > 0 && resolve())))
    await this.waitFor(Promise.race([firstPeer, Promise.all(attempts)]), patienceMs)
  }

  private async waitFor (work: Promise<unknown>, patienceMs: number): Promise<void> {
    const { clock, signal } = this.context
    await withTimeout(clock, patienceMs, signal, async () => work).catch(() => signal.throwIfAborted())
  }

  private async join (): Promise<void> {
    const { book, replicas } = this.context
    await this.findPeer(NETWORK.joinPatienceMs)
    await this.settleRole()
    if (book.othersUp === 0) return
    // Each answer may name nearer neighbours still.
    for (let round = 0; round < 4; round++) {
      const strangers = book.neighbours(replicas).filter(({ state }) => state === 'rumoured')
      const questions = [...strangers.slice(0, book.self.state === 'up' ? undefined : 2).map(async peer => this.pings.ping(peer)), ...this.survey.ask()]
      if (questions.length === 0) break
      await this.waitFor(Promise.all(questions), NETWORK.joinPatienceMs / 2)
    }
  }

  private async settleRole (): Promise<void> {
    const { book } = this.context
    this.updateSelf()
    if (this.couldServe()) await this.reachability.check()
    this.hasTriedPeers = true
    this.updateSelf()
    if (this.needsLookup && book.othersUp > 0) {
      // kad-dht takes a moment to admit a new peer to its table, and until then a lookup asks nobody.
      this.needsLookup = !await this.lookups.lookUp({ ...book.self, bytes: book.self.id.toMultihash().bytes })
    }
  }

  private couldServe (): boolean {
    return !this.init.isClient && this.context.book.self.addresses.length > 0 && this.context.dht.getMode() === 'server'
  }

  private readonly updateSelf = (): void => {
    const { book, components } = this.context
    const addresses = tidyAddresses(components.addressManager.getAddresses())
    if (addresses.join() !== book.self.addresses.join()) this.reachability.recheck()
    book.self.addresses = addresses
    const state = this.hasTriedPeers && this.couldServe() && this.reachability.verdict !== 'unreachable' ? 'up' : 'client'
    if (state === book.self.state) return
    book.setState(book.self, state)
    // A ping that is under way carries the old role.
    for (const peer of book.all()) {
      if (components.connectionManager.getConnections(peer.id).length > 0) void this.pings.send(peer)
    }
  }

  private async keepUp (): Promise<void> {
    const { book, replicas } = this.context
    this.pings.nextRound()
    void Promise.all([...this.bootstrap.dial(), ...this.survey.ask()])

    // A client has no replicas to share, and needs only a way in.
    const neighbours = book.neighbours(replicas).slice(0, book.self.state === 'up' ? undefined : 2)
    for (const peer of neighbours) {
      if (peer.state === 'rumoured') void this.pings.ping(peer)
      else this.pings.checkOn(peer)
    }
    this.reviewBook()
    await this.settleRole()
  }

  /** Tries the peers that have gone and the one heard from longest ago, and forgets those past hope. */
  private reviewBook (): void {
    const { book, clock } = this.context
    let stalest: Peer | undefined
    for (const peer of book.all()) {
      const absenceMs = elapsedMs(clock, peer.since)
      peer.falseRumours = Math.max(0, peer.falseRumours - 1)
      if (peer.state === 'up') {
        if (elapsedMs(clock, peer.heardAt) > NETWORK.regionFreshMs && peer.heardAt < (stalest?.heardAt ?? Infinity)) stalest = peer
      } else if (peer.state === 'down' && peer.isKnown && (absenceMs < NETWORK.forgetPeerMs || book.othersUp === 0)) {
        // Trying those who have gone is how the sides of a partition find each other.
        const retryMs = absenceMs > NETWORK.longAbsenceMs ? 10 * NETWORK.maxRetryMs : Math.min(Math.max(absenceMs / 2, NETWORK.minRetryMs), NETWORK.maxRetryMs)
        if (elapsedMs(clock, peer.probedAt) >= retryMs && this.pings.underWay < NETWORK.maxNeighbours / 2) void this.pings.ping(peer)
      } else if (absenceMs > (peer.state === 'rumoured' ? NETWORK.regionLifeMs : NETWORK.forgetRumourMs)) {
        book.forget(peer)
      }
    }
    if (stalest != null && this.hasSpareConnections()) void this.pings.ping(stalest)
  }

  private hasSpareConnections (): boolean {
    return this.context.components.connectionManager.getConnections().length < NETWORK.spareConnections
  }

  /** An operation that follows an app's own first dial must not take the node to be alone while identify runs. */
  private readonly onConnection = ({ detail }: CustomEvent<Connection>): void => {
    if (this.context.book.othersUp === 0 && detail.direction === 'outbound') this.context.book.add(nameOf(detail.remotePeer))
  }

  private readonly onIdentify = ({ detail: { peerId, protocols, connection } }: CustomEvent<IdentifyResult>): void => {
    const { book, protocol } = this.context
    if (connection.limits != null) return
    const peer = protocols.includes(protocol) ? book.add(nameOf(peerId)) : book.find(nameOf(peerId))
    if (peer == null) return
    if (protocols.includes(protocol)) void this.pings.ping(peer)
    else book.setState(peer, 'client')
  }

  private readonly onDisconnect = ({ detail }: CustomEvent<PeerId>): void => {
    const { book, replicas } = this.context
    const peer = book.find(nameOf(detail))
    if (peer?.state === 'up' && (this.hasSpareConnections() || book.neighbours(replicas).includes(peer))) void this.pings.ping(peer)
  }
}
