import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { Routine, until, withTimeout } from '../../common/tasks.js'
import { nearest } from '../routing/keyspace.js'
import { UNFOUNDED } from '../routing/stamp.js'
import { Discovery } from './discovery.js'
import { nameOf } from './peer-book.js'
import { CLIENT_NEIGHBOURS } from './roll-call.js'
import type { Accord } from './accord.js'
import type { Bootstrap } from './bootstrap.js'
import type { Pauses } from './pauses.js'
import type { Peer } from './peer-book.js'
import type { PeerClocks } from './peer-clocks.js'
import type { Pings } from './pings.js'
import type { Role } from './role.js'
import type { RollCall } from './roll-call.js'
import type { Survey } from './survey.js'
import type { Twin } from './twin.js'
import type { Guides } from '../routing/guides.js'
import type { Lookups } from '../routing/lookups.js'
import type { Uses } from '../shared.js'
import type { PeerId } from '@libp2p/interface'

interface Parts extends Uses<'book' | 'clock' | 'gate' | 'log' | 'signal' | 'transport'> {
  accord: Accord
  bootstrap: Bootstrap
  guides: Guides
  lookups: Lookups
  pauses: Pauses
  peerClocks: PeerClocks
  pings: Pings
  role: Role
  rollCall: RollCall
  survey: Survey
  twin: Twin
  /** Further work for each round of upkeep. */
  rounds: Array<{ run(): void }>
}

// Gathers the changes of a moment into one round of upkeep.
const PROMPT_MS = 10
// Each answer may name nearer neighbours still, so a newcomer asks this many times.
const GREETING_ROUNDS = 4
// Time for a dial and a ping, on most paths.
const HEAD_START_MS = 400

/** Joins the network, and then runs the rounds of upkeep that keep this node in it. */
export class Attendance {
  /** Undefined once the first attempt to join has ended, however it went. */
  joining?: Promise<void>
  private readonly upkeep: Routine
  private unsubscribe?: () => void
  private reconnecting?: Promise<void>
  private reconnectedAt = -Infinity
  private needsLookup = true
  private isLookingUp = false
  private hasKeptUp = false
  private readonly discovery: Discovery

  constructor (private readonly parts: Parts) {
    const { clock, log } = parts
    const onError = (error: unknown): void => log.error('upkeep failed - %e', error)
    this.discovery = new Discovery(parts)
    this.upkeep = new Routine(clock, NETWORK.upkeepMs, async () => this.keepUp(), onError)
  }

  /** Whether this node has been given peers or has met any, so that finding none means being cut off. */
  get hasPeers (): boolean {
    const { book, bootstrap, gate, twin } = this.parts
    // Only a member can be a network of one.
    if (!gate.admits(book.self)) return true
    // The servers that a client knew may all have left, itself too, and handed over to others that it has not met.
    const isBereft = !book.isServer && (book.departures.size > 0 || book.self.isLeaving)
    return !bootstrap.isEmpty || book.known.length > 0 || isBereft || twin.address != null
  }

  get isCutOff (): boolean {
    return this.parts.book.othersUp === 0 && this.hasPeers
  }

  /** A client whose first server shows it the way need not explore, unless that one may be the odd one out. */
  private get isGuided (): boolean {
    const { accord, book, guides } = this.parts
    return guides.neighbourhoodBits != null && book.origin !== UNFOUNDED && accord.rival == null
  }

  start (): void {
    const { book, log, role, signal, transport } = this.parts
    this.unsubscribe = transport.subscribe({
      onDiscovered: id => this.discovery.onDiscovered(id),
      onDialled: id => this.onDialled(id),
      onIdentified: (id, speaksOurProtocol) => this.onIdentified(id, speaksOurProtocol),
      onDisconnected: id => this.onDisconnected(id),
      onOwnAddressesChanged: () => role.update()
    })
    book.listeners.add(() => {
      if (book.othersUp === 0) this.needsLookup = true
      this.keepUpSoon()
    })
    this.joining = this.join().catch(error => log('joining ended early - %e', error)).finally(() => {
      this.joining = undefined
      // Upkeep dials a second way in, which would hold up a client's first call.
      if (!signal.aborted) this.upkeep.start(this.isGuided ? NETWORK.upkeepMs : 0)
    })
  }

  async stop (): Promise<void> {
    this.unsubscribe?.()
    await this.joining
    await this.upkeep.stop()
  }

  keepUpSoon (): void {
    if (this.hasKeptUp) this.upkeep.soon(PROMPT_MS)
  }

  /** Tries the peers that have gone, ahead of their turn, for an operation that would otherwise fail as cut off. */
  async reconnect (): Promise<void> {
    const { bootstrap, clock } = this.parts
    if (this.reconnecting == null && elapsedMs(clock, this.reconnectedAt) > NETWORK.upkeepMs) {
      // A first dial that has outlasted the join may only be slow, as on a busy machine.
      const patienceMs = bootstrap.firstDials.length > 0 ? NETWORK.dialTimeoutMs : NETWORK.upkeepMs
      this.reconnecting = this.findPeer(patienceMs).catch(() => {}).finally(() => {
        this.reconnecting = undefined
        this.reconnectedAt = clock.now()
      })
    }
    return this.reconnecting
  }

  private async join (): Promise<void> {
    const { book, role, survey, transport } = this.parts
    void this.discovery.tryEarlierPeers()
    await this.findPeer(NETWORK.joinPatienceMs, { isFrugal: role.willNotServe })
    if (role.willNotServe) await this.awaitOtherEntrances()
    await this.takePlace()
    if (!this.hasPeers && transport.hasPeerDiscovery()) {
      await this.awaitDiscovery()
      await this.takePlace()
    }
    if (book.othersUp === 0 || this.isGuided) return
    for (let round = 0; round < GREETING_ROUNDS; round++) {
      const questions = [...this.greetNewNeighbours(), ...survey.ask()]
      if (questions.length === 0) break
      await this.waitFor(Promise.all(questions), NETWORK.joinPatienceMs / 2)
    }
  }

  private async keepUp (): Promise<void> {
    const { accord, bootstrap, pauses, peerClocks, pings, rollCall, survey, twin } = this.parts
    this.hasKeptUp = true
    pauses.tick()
    pings.nextRound()
    this.discovery.tryWaitingPeers()
    void Promise.all([...bootstrap.dialDue(), ...survey.ask()])
    for (const round of this.parts.rounds) round.run()
    rollCall.run()
    peerClocks.run()
    accord.review()
    twin.lookAgain()
    await this.takePlace()
  }

  /**
   * Resolves when one peer is up, when all have failed, or after `patienceMs`. If it `isFrugal`, it starts with the
   * bootstrap addresses, or else with a few of the peers that it remembers, and tries the rest only if those fail it.
   */
  private async findPeer (patienceMs: number, { isFrugal = false } = {}): Promise<void> {
    const { book, bootstrap, pings } = this.parts
    const dials = [...bootstrap.firstDials, ...bootstrap.dialAll()]
    const remembered = this.remembered()
    const few = dials.length > 0 ? 0 : CLIENT_NEIGHBOURS
    const inReserve = remembered.splice(isFrugal ? few : remembered.length)
    const attempts = [...dials, ...remembered.map(async peer => pings.ping(peer))]
    if (inReserve.length > 0) {
      const headStart = this.waitFor(Promise.all(attempts), HEAD_START_MS).catch(() => {})
      attempts.push(...inReserve.map(async peer => {
        await headStart
        if (book.othersUp === 0) await pings.ping(peer)
      }))
    }
    const firstPeer = Promise.withResolvers<void>()
    for (const attempt of attempts) {
      void attempt.then(() => {
        if (book.othersUp > 0) firstPeer.resolve()
      })
    }
    await this.waitFor(Promise.race([firstPeer.promise, Promise.all(attempts)]), patienceMs)
  }

  private remembered (): Peer[] {
    const { book } = this.parts
    return nearest(book.self, book.known, NETWORK.rememberedPeers)
  }

  /** A server that has lost its disk takes itself for a network of one, and may be the quickest to answer. */
  private async awaitOtherEntrances (): Promise<void> {
    const { book, bootstrap, pings } = this.parts
    const hasMetOnlyLoners = (): boolean => book.othersUp > 0 && book.origin === UNFOUNDED && !book.hasReleased
    if (!hasMetOnlyLoners()) return
    const untried = this.remembered().filter(({ state }) => state === 'rumoured')
    const attempts = Promise.all([...bootstrap.firstDials, ...untried.map(async peer => pings.ping(peer))])
    await this.waitUntil(() => !hasMetOnlyLoners(), NETWORK.dialTimeoutMs, attempts)
  }

  /** libp2p's discovery names its first peers a moment after the start. Until then this node only seems alone. */
  private async awaitDiscovery (): Promise<void> {
    await this.waitUntil(() => this.parts.book.othersUp > 0, NETWORK.discoveryPatienceMs)
  }

  /** Waits until `condition` holds of the book. The end of any `attempts` ends the wait too. */
  private async waitUntil (condition: () => boolean, patienceMs: number, attempts?: Promise<unknown>): Promise<void> {
    const { book } = this.parts
    const waiting = new AbortController()
    const change = until(condition, [book.listeners], waiting.signal).catch(() => {})
    await this.waitFor(Promise.race([change, attempts ?? change]), patienceMs).finally(() => waiting.abort())
  }

  /** Settles this node's role, and looks up its own surroundings if it has not since it was last alone. */
  private async takePlace (): Promise<void> {
    const { book, guides, lookups, role } = this.parts
    await role.settle()
    const { orienting } = guides
    if (orienting != null) await this.waitFor(orienting, NETWORK.joinPatienceMs / 2)
    if (!this.needsLookup || this.isLookingUp || book.othersUp === 0 || this.isGuided) return
    const { id, position, head } = book.self
    this.needsLookup = false
    this.isLookingUp = true
    await lookups.lookUp({ position, head, bytes: id.toMultihash().bytes }, wasAnswered => {
      this.isLookingUp = false
      // kad-dht takes a moment to admit a new peer to its table, and until then a lookup asks nobody.
      this.needsLookup ||= !wasAnswered
    })
  }

  private greetNewNeighbours (): Array<Promise<void>> {
    const { book, pings } = this.parts
    const untried = book.neighbours().filter(({ state }) => state === 'rumoured')
    return untried.slice(0, book.isServer ? undefined : CLIENT_NEIGHBOURS).map(async peer => pings.ping(peer))
  }

  private async waitFor (work: Promise<unknown>, patienceMs: number): Promise<void> {
    const { clock, signal } = this.parts
    await withTimeout(clock, patienceMs, signal, async () => work).catch(() => signal.throwIfAborted())
  }

  /** An operation that follows an app's own first dial must not take the node to be alone while identify runs. */
  private onDialled (id: PeerId): void {
    const { book } = this.parts
    if (book.othersUp === 0) book.add(nameOf(id))
  }

  private onIdentified (id: PeerId, speaksOurProtocol: boolean): void {
    const { book, gate, pings } = this.parts
    const name = nameOf(id)
    if (speaksOurProtocol) return void pings.ping(gate.enter(name))
    const peer = book.find(name)
    if (peer != null) book.setState(peer, 'client')
  }

  private onDisconnected (id: PeerId): void {
    const { book, rollCall } = this.parts
    const peer = book.find(nameOf(id))
    if (peer != null) rollCall.onDisconnected(peer)
  }
}
