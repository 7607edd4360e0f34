import { hasCode } from '../../common/errors.js'
import { unlessAborted } from '../../common/tasks.js'
import { headOf } from '../../common/zone.js'
import { readFields, writeFields } from '../wire/fields.js'
import { Refusal } from '../wire/message.js'
import { KEYED, readReply } from '../wire/requests.js'
import { FanOut } from './fan-out.js'
import { nearest } from './keyspace.js'
import type { FanOutEvent, Question, Tally } from './fan-out.js'
import type { Point } from './keyspace.js'
import type { Knowledge, Lookups, Target } from './lookups.js'
import type { RecordKey } from '../../record/key.js'
import type { Membership } from '../peers/membership.js'
import type { Peer } from '../peers/peer-book.js'
import type { Pings } from '../peers/pings.js'
import type { Uses } from '../shared.js'
import type { EncodedRequest } from '../wire/channel.js'
import type { Channels } from '../wire/channels.js'
import type { Dispatcher } from '../wire/dispatcher.js'
import type { Message } from '../wire/message.js'
import type { KeyedOp, ReplyOf, Request } from '../wire/requests.js'

interface Parts extends Uses<'book' | 'clock' | 'log' | 'offenders' | 'replicas' | 'signal'> {
  channels: Channels
  dispatcher: Dispatcher
  lookups: Lookups
  membership: Membership
  pings: Pings
}

interface LastAsked {
  request: Message
  key: RecordKey
  sum?: number
  peers: Peer[]
  encoded: EncodedRequest
}

function targetOf ({ position, bytes }: RecordKey): Target {
  return { position, head: headOf(position), bytes }
}

/** Finds a key's replicas, and carries requests about the key to them. */
export class Router {
  private lastAsked?: LastAsked

  constructor (private readonly parts: Parts) {}

  /** Nearest first. With nobody else, this node stands in even as a client. */
  replicaSet (key: Point): Peer[] {
    const { book, replicas } = this.parts
    const set = nearest(key, book.candidates, replicas)
    return set.length === 0 ? [book.self] : set
  }

  /** Whether the set is this node alone because its peers are all gone. */
  isCutOff (set: Peer[]): boolean {
    const { book, membership } = this.parts
    const isSelf = (peer: Peer): boolean => peer === book.self
    return set.every(isSelf) && book.candidates.every(isSelf) && membership.hasPeers
  }

  async fanOut<T> (key: RecordKey, question: Question<T>): Promise<Tally<T>> {
    const { book, lookups, membership } = this.parts
    const { signal } = question
    const target = targetOf(key)
    let knowledge: Knowledge | undefined
    try {
      if (membership.joining != null) await unlessAborted(membership.joining, signal)
      else if (book.othersUp === 0 && membership.hasPeers) await unlessAborted(membership.reconnect(), signal)
      knowledge = lookups.knowledgeOf(target)
      if (knowledge === 'none') {
        question.onProgress?.(new CustomEvent('drs:lookup') as FanOutEvent)
        await lookups.locate(target, signal)
      }
    } catch (error) {
      // Past its deadline, the fan-out gives an empty tally.
      if (!hasCode(error, 'ERR_TIMEOUT')) throw error
    }
    const audience = { replicaSet: () => this.replicaSet(target), isCutOff: (set: Peer[]) => this.isCutOff(set) }
    const tally = await new FanOut(this.parts, audience, question).run()
    // Only now, or the lookup would compete with the operation.
    if (knowledge === 'doubtful') lookups.refresh(target)
    return tally
  }

  /**
   * Asks one replica, which may be this node. With `sum`, a peer that sees another replica set teaches it to us.
   * A malformed reply is thrown, for the caller to blame along with whatever else it finds wrong.
   */
  async ask<O extends KeyedOp> (
    peer: Peer,
    key: RecordKey,
    request: Request<O>,
    signal: AbortSignal,
    sum?: number
  ): Promise<ReplyOf<O>> {
    const { book, channels, dispatcher, lookups, signal: stopped } = this.parts
    if (peer === book.self) return readReply(request.op, await dispatcher.answerSelf(request, key, signal))
    let reply: Message
    try {
      reply = await channels.send(peer, this.encodeFor(peer, key, request, sum), signal)
    } catch (error) {
      const mayBeGone = !(error instanceof Refusal) && !signal.aborted && !stopped.aborted
      if (mayBeGone) lookups.refresh(targetOf(key))
      throw error
    }
    this.takeHints(peer, key, reply)
    return readReply(request.op, reply)
  }

  /** A fan-out asks its peers one after another, so remembering the last request saves encoding it for each. */
  private encodeFor (peer: Peer, key: RecordKey, request: Message, sum: number | undefined): EncodedRequest {
    let last = this.lastAsked
    if (last?.request !== request || last.key !== key || last.sum !== sum || last.peers.includes(peer)) {
      const encoded = this.parts.channels.encode(request, writeFields(KEYED.request, { key: key.bytes, sum }))
      last = this.lastAsked = { request, key, sum, peers: [], encoded }
    }
    last.peers.push(peer)
    return last.encoded
  }

  /** Malformed hints are an offence, but the rest of the reply stands. */
  private takeHints (from: Peer, key: RecordKey, reply: Message): void {
    const { book, lookups, offenders, pings } = this.parts
    const { version } = book
    try {
      const { peers } = readFields(KEYED.reply, reply)
      if (peers != null) pings.takeHints(from, peers)
    } catch (error) {
      offenders.blame(from, error)
    }
    if (book.version !== version) lookups.refresh(targetOf(key))
  }
}
