import { NETWORK } from '../common/defaults.js'
import { DrsError, hasCode, isForgery, quote } from '../common/errors.js'
import { unlessAborted } from '../common/tasks.js'
import { headOf } from '../common/zone.js'
import { keyFromBytes } from '../record/key.js'
import { Channels } from './wire/channels.js'
import { contactOf, readContacts } from './peers/contacts.js'
import { FanOut } from './routing/fan-out.js'
import { nearest, sumOfNearest } from './routing/keyspace.js'
import { Lookups } from './routing/lookups.js'
import { Membership } from './peers/membership.js'
import { Refusal, bytesField } from './wire/message.js'
import { pointOf } from './peers/peer-book.js'
import { Server } from './wire/server.js'
import type { EncodedRequest } from './wire/channel.js'
import type { NetworkContext } from './context.js'
import type { Question, Tally } from './routing/fan-out.js'
import type { Point } from './routing/keyspace.js'
import type { Knowledge, Target } from './routing/lookups.js'
import type { MembershipInit } from './peers/membership.js'
import type { Message } from './wire/message.js'
import type { Peer, PeerBook, PeerName } from './peers/peer-book.js'
import type { Caller } from './wire/responder.js'
import type { RecordKey } from '../record/key.js'

/** Answers one kind of request, with a reply of its own that the caller may add to. */
export type Handler = { isRead?: boolean } & (
  | { isKeyed: true, answer(request: Message, caller: Caller, key: RecordKey): Message | Promise<Message> }
  | { isKeyed?: false, answer(request: Message, caller: Caller): Message | Promise<Message> }
)

export interface NetworkListener {
  onPush?(peer: Peer, message: Message): void
  /** The stream to the peer is gone, and with it this node's subscriptions there. */
  onClosed?(peer: Peer): void
  onRefused?(error: DrsError): void
}

const targetOf = (key: RecordKey): Target => ({ position: key.position, head: headOf(key.position), bytes: key.bytes })

/** Finds a key's replicas, and carries requests to them and from them. It knows nothing of what they store. */
export class Network {
  readonly book: PeerBook
  readonly membership: Membership
  readonly handlers = new Map<string, Handler>()
  readonly listeners = new Set<NetworkListener>()
  private readonly channels: Channels
  private readonly lookups: Lookups
  private readonly server: Server
  private lastAsked?: { message: Message, key: RecordKey, sum?: number, peers: Peer[], request: EncodedRequest }

  constructor (private readonly context: NetworkContext, private readonly init: MembershipInit) {
    const { book, clock, counters, limits } = context
    const onMalformed = (peer: PeerName, error: unknown): void => this.blame(peer, error)
    this.book = book
    this.channels = new Channels(context, {
      onWantsPing: peer => void this.membership.pings.ping(peer),
      onClosed: peer => this.listeners.forEach(listener => listener.onClosed?.(peer)),
      onPush: (peer, message) => this.listeners.forEach(listener => listener.onPush?.(peer, message)),
      onMalformed
    })
    this.lookups = new Lookups(context, peer => void this.membership.pings.ping(peer))
    this.membership = new Membership(context, this.channels, this.lookups, init)
    this.server = new Server(context, {
      clock,
      limits,
      traffic: counters,
      answer: (request, caller) => this.answer(request, caller),
      isRead: ({ op }) => this.handlers.get(op as string)?.isRead === true,
      onMalformed
    })
  }

  async listen (): Promise<void> {
    if (!this.init.isClient) await this.server.start()
  }

  /** Call after aborting the context's signal. */
  async stop (): Promise<void> {
    await Promise.all([this.channels.stop(), this.server.stop(), this.membership.stop()])
  }

  /** Nearest first. With nobody else, this node stands in even as a client. */
  replicaSet (key: Point): Peer[] {
    const set = nearest(key, this.book.candidates, this.context.replicas)
    return set.length === 0 ? [this.book.self] : set
  }

  /** Whether the set is this node alone because its peers are all gone. */
  isCutOff (set: Peer[]): boolean {
    return set.every(peer => peer === this.book.self) && this.book.candidates.every(peer => peer === this.book.self) && this.membership.hasPeers
  }

  async fanOut<T> (key: RecordKey, question: Question<T>): Promise<Tally<T>> {
    const target = targetOf(key)
    let knowledge: Knowledge | undefined
    try {
      if (this.membership.joining != null) await unlessAborted(this.membership.joining, question.signal)
      else if (this.book.othersUp === 0 && this.membership.hasPeers) await unlessAborted(this.membership.reconnect(), question.signal)
      knowledge = this.lookups.knowledgeOf(target)
      if (knowledge === 'none') {
        question.onProgress?.(new CustomEvent('drs:lookup'))
        await this.lookups.locate(target, question.signal)
      }
    } catch (error) {
      if (!hasCode(error, 'ERR_TIMEOUT')) throw error
    }
    const tally = await new FanOut(this.context, () => this.replicaSet(target), set => !this.isCutOff(set), question).run()
    // Only now, or the lookup would compete with the operation.
    if (knowledge === 'doubtful') this.lookups.refresh(target)
    return tally
  }

  async request (peer: Peer, message: Message, signal?: AbortSignal): Promise<Message> {
    return this.channels.request(peer, message, signal)
  }

  /** A request about a key. With `sum`, the reply names the replica set if the peer sees another. */
  async ask (peer: Peer, key: RecordKey, message: Message, sum: number | undefined, signal: AbortSignal): Promise<Message> {
    try {
      const reply = await this.channels.send(peer, this.encodeFor(peer, key, message, sum), signal)
      if (reply.peers != null && peer.falseRumours < NETWORK.maxFalseRumours) this.takeHints(peer, key, reply.peers)
      return reply
    } catch (error) {
      if (!(error instanceof Refusal) && !signal.aborted && !this.context.signal.aborted) this.lookups.refresh(targetOf(key))
      throw error
    }
  }

  /** Counts invalid data against a peer, and shuts it out if there has been enough. Any other error is no offence. */
  blame (peer: PeerName, error: unknown): void {
    const isOffence = !(error instanceof Refusal) && (isForgery(error) || hasCode(error, 'ERR_PROTOCOL'))
    if (!isOffence || peer.position === this.book.self.position) return
    this.context.log('invalid data from %p - %e', peer.id, error)
    if (!this.context.offenders.blame(peer)) return
    const ban = new DrsError('ERR_UNREACHABLE', 'The peer is shut out for sending invalid data (maxOffences)')
    const known = this.book.find(peer)
    this.server.drop(peer, ban)
    if (known == null) return
    this.book.setState(known, 'down')
    this.channels.drop(known, ban)
  }

  /** A fan-out asks its peers one after another, so remembering the last request saves encoding it for each. */
  private encodeFor (peer: Peer, key: RecordKey, message: Message, sum: number | undefined): EncodedRequest {
    let last = this.lastAsked
    if (last?.message !== message || last.key !== key || last.sum !== sum || last.peers.includes(peer)) {
      last = this.lastAsked = { message, key, sum, peers: [], request: this.channels.encode(message, sum == null ? { key: key.bytes } : { key: key.bytes, sum }) }
    }
    last.peers.push(peer)
    return last.request
  }

  private takeHints (from: Peer, key: RecordKey, contacts: unknown): void {
    const { version } = this.book
    try {
      for (const peer of readContacts(contacts, this.book, from)) this.membership.pings.doubt(peer)
    } catch (error) {
      this.blame(from, error)
    }
    if (this.book.version !== version) this.lookups.refresh(targetOf(key))
  }

  private async answer (request: Message, caller: Caller): Promise<Message> {
    const { book, counters, limits, log, replicas } = this.context
    counters.requestsServed++
    try {
      if (request.op === 'ping') return this.membership.pings.answer(request, caller)
      if (book.self.state !== 'up') throw new DrsError('ERR_NOT_SERVER', 'This node is a client, and holds no replicas')
      if (request.op === 'reach') return await this.membership.reachability.answer(request, caller)
      const handler = this.handlers.get(request.op as string)
      if (handler == null) throw new DrsError('ERR_UNKNOWN_REQUEST', `This node does not know the request ${typeof request.op === 'string' ? quote(request.op) : 'without an op'}`)
      if (handler.isKeyed !== true) return await handler.answer(request, caller)

      const key = keyFromBytes(bytesField(request.key, 'key'), limits.maxKeyBytes)
      const reply = await handler.answer(request, caller, key)
      if (request.sum !== undefined && request.sum !== sumOfNearest(headOf(key.position), book.sortedHeads, replicas)) {
        reply.peers = nearest(pointOf(key), book.up, replicas).map(contactOf)
      }
      return reply
    } catch (error) {
      if (error instanceof DrsError) this.listeners.forEach(listener => listener.onRefused?.(error))
      else log.error('a request from %p failed - %e', caller.peer.id, error)
      this.blame(caller.peer, error)
      throw error
    }
  }
}
