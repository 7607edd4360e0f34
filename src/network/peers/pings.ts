import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { fromHex } from '../../common/platform.js'
import { contactOf, decodeAddresses, encodeAddresses, readContacts } from './contacts.js'
import { nearest, sumOf } from '../routing/keyspace.js'
import { hashField, optional } from '../wire/message.js'
import { BUCKET_SIZE, pointOf } from './peer-book.js'
import type { Channels } from '../wire/channels.js'
import type { NetworkContext } from '../context.js'
import type { Point } from '../routing/keyspace.js'
import type { Message } from '../wire/message.js'
import type { Peer } from './peer-book.js'
import type { Caller } from '../wire/responder.js'

/** Both ends of the exchange of roles, addresses and neighbours. No promise here rejects: the book shows how it went. */
export class Pings {
  private readonly pending = new Map<Peer, Promise<void>>()
  private asksAboutTheirs = false

  constructor (private readonly context: NetworkContext, private readonly channels: Channels, private readonly onHints: () => void) {}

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
    if (elapsedMs(this.context.clock, Math.max(peer.heardAt, peer.probedAt)) >= NETWORK.heartbeatMs) void this.ping(peer)
  }

  /** Pings a peer that is thought to be away, on another's word that it is not. */
  doubt (peer: Peer): void {
    if (peer.state !== 'rumoured' && elapsedMs(this.context.clock, peer.probedAt) > NETWORK.upkeepMs) void this.ping(peer)
  }

  /** Another node takes this one for a replica at `point`. If the book says otherwise, some of its peers there may be gone. */
  doubtAround (point: Point): void {
    const { book, replicas } = this.context
    const set = nearest(point, book.candidates, replicas)
    if (!set.includes(book.self)) set.forEach(peer => this.checkOn(peer))
  }

  /** A new ping, which asks who is around `near`. */
  async send (peer: Peer, near: Point = peer.state === 'up' && this.asksAboutTheirs ? peer : this.context.book.self): Promise<void> {
    const { book, clock, log } = this.context
    try {
      const reply = await this.channels.request(peer, { op: 'ping', ...this.introduction(), near: fromHex(near.position), sum: sumOf(this.around(near)) })
      const addresses = decodeAddresses(reply.addresses ?? [])
      if (addresses.length > 0) peer.addresses = addresses
      if (reply.peers != null && peer.falseRumours < NETWORK.maxFalseRumours) readContacts(reply.peers, book, peer).forEach(named => this.doubt(named))
      if (reply.peers != null) this.onHints()
    } catch (error) {
      log.trace('no answer from %p - %e', peer.id, error)
    }
    peer.probedAt = clock.now()
  }

  answer (request: Message, caller: Caller): Message {
    const { book, clock } = this.context
    const addresses = decodeAddresses(request.addresses ?? [])
    const isServer = request.server === true && addresses.length > 0
    const peer = isServer ? book.add(caller.peer) : book.find(caller.peer)
    if (peer != null && peer !== book.self) {
      if (addresses.length > 0) peer.addresses = addresses
      peer.heardAt = clock.now()
      book.setState(peer, isServer ? 'up' : 'client')
    }
    const near = optional(request.near, hashField, 'near')
    const neighbours = near == null ? [] : this.around(pointOf({ position: near }))
    return { ...this.introduction(), ...(sumOf(neighbours) === (request.sum ?? 0) ? {} : { peers: neighbours.map(contactOf) }) }
  }

  private around (point: Point): Peer[] {
    return nearest(point, this.context.book.up, BUCKET_SIZE + 1)
  }

  private introduction (): Message {
    const { state, addresses } = this.context.book.self
    return { server: state === 'up', addresses: encodeAddresses(addresses) }
  }
}
