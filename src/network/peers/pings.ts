import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { equalLists } from '../../common/lists.js'
import { Leads } from '../members/leads.js'
import { nearest, sumOf, sumOfNearest } from '../routing/keyspace.js'
import { UNFOUNDED } from '../routing/stamp.js'
import { writeRequest } from '../wire/requests.js'
import { contactOf, enterContacts } from './contacts.js'
import { pointOf } from './peer-book.js'
import type { Peer, PeerName } from './peer-book.js'
import type { Point } from '../routing/keyspace.js'
import type { Uses } from '../shared.js'
import type { Channels } from '../wire/channels.js'
import type { Introduction, ReplyOf, RequestOf } from '../wire/requests.js'
import type { Contact } from '../wire/shapes.js'
import type { Multiaddr } from '@multiformats/multiaddr'

interface Parts extends Uses<'book' | 'clock' | 'gate' | 'log' | 'transport'> {
  channels: Channels
}

const areSame = (a: Multiaddr[], b: Multiaddr[]): boolean => equalLists(a, b, (one, other) => one.equals(other))

export interface PingListener {
  onHints?(): void
  /** The peer has said what its settings are, and they are news. */
  onTerms?(): void
  /** The peer has been asked who is around it, and those that it named are in the book. */
  onSurroundings?(peer: Peer): void
  onAnswer?(peer: Peer, reply: ReplyOf<'ping'>, sentAt: number): void
}

/** Both ends of the exchange of roles, addresses and neighbours. Nothing here rejects: the book shows how it went. */
export class Pings {
  readonly listeners = new Set<PingListener>()
  private readonly pending = new Map<Peer, Promise<void>>()
  private asksAboutTheirs = false
  private hasLeft = false
  private readonly leads: Leads

  constructor (private readonly parts: Parts) {
    this.leads = new Leads(parts, async peer => this.ping(peer))
  }

  get underWay (): number {
    return this.pending.size
  }

  /** Every other round a peer is asked about its own surroundings, which may lie beyond this node's nearest. */
  nextRound (): void {
    this.asksAboutTheirs = !this.asksAboutTheirs
  }

  /** Joins a ping that is under way. */
  async ping (peer: Peer): Promise<void> {
    const pending = this.pending.get(peer) ?? this.send(peer).finally(() => this.pending.delete(peer))
    this.pending.set(peer, pending)
    return pending
  }

  /** Pings a peer that has been neither heard nor tried for a heartbeat. */
  checkOn (peer: Peer): void {
    const lastContact = Math.max(peer.heardAt, peer.probedAt)
    if (elapsedMs(this.parts.clock, lastContact) >= NETWORK.heartbeatMs) void this.ping(peer)
  }

  /** Pings a peer that is thought to be away, on another's word that it is not. */
  doubt (peer: Peer): void {
    if (peer.state !== 'rumoured' && elapsedMs(this.parts.clock, peer.probedAt) > NETWORK.upkeepMs) void this.ping(peer)
  }

  /** Another node takes this one for a replica at `point`. If the book disagrees, some peers there may be gone. */
  doubtAround (point: Point): void {
    const { book } = this.parts
    const set = nearest(point, book.candidates, book.replicas)
    if (!set.includes(book.self)) set.forEach(peer => this.checkOn(peer))
  }

  /** Enters the peers that another has named, unless too many of those that it named before did not answer. */
  takeHints (from: Peer, contacts: Contact[]): void {
    if (from.falseRumours >= NETWORK.maxFalseRumours) return
    for (const named of enterContacts(contacts, this.parts.book, from)) this.doubt(named)
  }

  /** A new ping, which asks who is around `near`. */
  async send (peer: Peer, near = this.topicFor(peer)): Promise<void> {
    const { channels, clock, gate, log } = this.parts
    const sentAt = clock.now()
    try {
      const request = { near: near.position, sum: this.sumKnownAround(near), ...this.introduction() }
      const reply = await channels.request(peer, writeRequest('ping', request))
      if (gate.admits(peer)) this.takeReply(peer, reply, near, sentAt)
      else await this.leads.follow(reply.peers ?? [])
    } catch (error) {
      peer.missedAt = sentAt
      log.trace('no answer from %p - %e', peer.id, error)
    }
    peer.probedAt = clock.now()
  }

  /** Tells the peers that are connected what has changed about this node. One that is under way carries the old. */
  async tellConnected (): Promise<void> {
    const { book, transport } = this.parts
    const connected = [...book.all()].filter(({ id }) => transport.isConnectedTo(id))
    await Promise.all(connected.map(async peer => this.send(peer)))
  }

  /** From now on each ping says that this node has left for good. */
  sayGoodbye (): void {
    this.hasLeft = true
  }

  answer (request: RequestOf<'ping'>, caller: PeerName): ReplyOf<'ping'> {
    const { book, clock, gate } = this.parts
    const { server, addresses = [], near, sum = 0 } = request
    const isAdmitted = gate.admits(caller)
    const isServer = isAdmitted && server === true && addresses.length > 0
    const peer = isServer ? book.add(caller) : book.find(caller)
    // Either it has moved, or two nodes have its identity. It can find out which.
    const hasMoved = peer?.state === 'up' && addresses.length > 0 && !areSame(peer.addresses, addresses)
    const formerly = hasMoved ? peer.addresses : undefined
    if (peer != null && peer !== book.self) {
      peer.heardAt = clock.now()
      // One that refuses this node is of no use yet. To count it as back would start the retries afresh each time.
      const isOfUse = !peer.isClosed || (gate.isOn && gate.admits(book.self))
      book.setState(peer, isServer && isOfUse ? 'up' : 'client')
      if (isAdmitted) this.takeIntroduction(peer, request)
    }
    const point = near == null ? undefined : pointOf({ position: near })
    const isNews = point != null && this.sumAround(point) !== sum
    const time = Math.max(0, Math.floor(clock.now()))
    return { peers: isNews ? this.around(point).map(contactOf) : undefined, time, formerly, ...this.introduction() }
  }

  private takeReply (peer: Peer, reply: ReplyOf<'ping'>, near: Point, sentAt: number): void {
    this.takeIntroduction(peer, reply)
    this.listeners.forEach(listener => listener.onAnswer?.(peer, reply, sentAt))
    if (reply.peers != null) {
      this.takeHints(peer, reply.peers)
      this.listeners.forEach(listener => listener.onHints?.())
    }
    if (near === peer) this.listeners.forEach(listener => listener.onSurroundings?.(peer))
  }

  private topicFor (peer: Peer): Point {
    const { self } = this.parts.book
    return peer.state === 'up' && this.asksAboutTheirs ? peer : self
  }

  private around (point: Point): Peer[] {
    const { book } = this.parts
    return nearest(point, book.up, NETWORK.bucketSize + 1)
  }

  private sumAround ({ head }: Point): number {
    return sumOfNearest(head, this.parts.book.sortedHeads, NETWORK.bucketSize + 1)
  }

  /** A client dials few of the peers that it hears of, and would be told of the rest in every reply. */
  private sumKnownAround (point: Point): number {
    const { book } = this.parts
    if (book.isServer) return this.sumAround(point)
    // One that it remembers from an earlier run may have moved, so that one is worth hearing of.
    const heardOf = book.candidates.filter(({ state, isKnown }) => state === 'up' || !isKnown)
    return sumOf(nearest(point, heardOf, NETWORK.bucketSize + 1))
  }

  private takeIntroduction (peer: Peer, introduction: Introduction): void {
    const { book, gate } = this.parts
    const { addresses = [], disk, origin = UNFOUNDED, leaving = false, left, terms, certificates = [] } = introduction
    if (addresses.length > 0) peer.addresses = addresses
    book.update(peer, { disk, origin, isReleased: disk == null, isLeaving: leaving || gate.isLeaving(peer) })
    if (left === true) book.noteDeparture(peer)
    const isNews = terms?.replicas !== peer.terms?.replicas || terms?.isGiven !== peer.terms?.isGiven
    peer.terms = terms
    peer.claimsMembership = certificates.length > 0
    if (isNews) this.listeners.forEach(listener => listener.onTerms?.())
  }

  private introduction (): Introduction {
    const { book: { isServer, self: { addresses, disk, origin, isLeaving, terms } }, gate } = this.parts
    const [leaving, left] = [isLeaving || undefined, this.hasLeft || undefined]
    const certificates = gate.isOn ? gate.credentials.all.map(({ packed }) => packed) : undefined
    const expelled = gate.expulsions.digest
    return { server: isServer, addresses, disk, origin, leaving, left, terms, certificates, expelled }
  }
}
