import { NETWORK } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { unlessAborted } from '../../common/tasks.js'
import { headOf } from '../../common/zone.js'
import { enterContact } from '../peers/contacts.js'
import { readFields, writeFields } from '../wire/fields.js'
import { Refusal } from '../wire/message.js'
import { KEYED, readReply } from '../wire/requests.js'
import { FanOut } from './fan-out.js'
import { nearest } from './keyspace.js'
import { isMajority } from './majority.js'
import { Poll } from './poll.js'
import type { FanOutEvent, Question, Tally } from './fan-out.js'
import type { Point } from './keyspace.js'
import type { Knowledge, Lookups, Target } from './lookups.js'
import type { Owners } from './owners.js'
import type { Certainty } from './poll.js'
import type { RecordKey } from '../../record/key.js'
import type { Attendance } from '../peers/attendance.js'
import type { Peer } from '../peers/peer-book.js'
import type { Pings } from '../peers/pings.js'
import type { Uses } from '../shared.js'
import type { EncodedRequest } from '../wire/channel.js'
import type { Channels } from '../wire/channels.js'
import type { Dispatcher } from '../wire/dispatcher.js'
import type { Message } from '../wire/message.js'
import type { KeyedOp, ReplyOf, Request } from '../wire/requests.js'

interface Parts extends Uses<'book' | 'clock' | 'log' | 'offenders' | 'signal' | 'usage'> {
  channels: Channels
  dispatcher: Dispatcher
  lookups: Lookups
  attendance: Attendance
  owners: Owners
  pings: Pings
}

interface LastAsked {
  request: Message
  key: RecordKey
  sum?: number
  poll?: Poll
  peers: Peer[]
  encoded: EncodedRequest
}

const isRefusal = (error: unknown): boolean => error instanceof Refusal && !hasCode(error, 'ERR_BUSY', 'ERR_NOT_SERVER')

function targetOf ({ position, bytes }: RecordKey): Target {
  return { position, head: headOf(position), bytes }
}

/** Finds a key's replicas, and carries requests about the key to them. */
export class Router {
  private lastAsked?: LastAsked

  constructor (private readonly parts: Parts) {}

  /** Nearest first. With nobody else, this node stands in even as a client. */
  replicaSet (key: Point): Peer[] {
    const { book } = this.parts
    const set = nearest(key, book.staying, book.replicas)
    return set.length === 0 ? [book.self] : set
  }

  /** Whether the set is this node alone because its peers are all gone. */
  isCutOff (set: Peer[]): boolean {
    const { book, attendance } = this.parts
    const isSelf = (peer: Peer): boolean => peer === book.self
    return set.every(isSelf) && book.candidates.every(isSelf) && attendance.hasPeers
  }

  /** How far the word of the peers for which `counts` holds can be trusted. */
  certaintyOf (tally: Tally<unknown>, counts: (peer: Peer) => boolean): Certainty {
    const { book, attendance } = this.parts
    const { set, poll, answers, failures } = tally
    if (!this.isCutOff(set) && isMajority(set, counts)) {
      if (poll.hasMajority(set, counts)) return 'sure'
      const isAlone = book.othersUp === 0 && !attendance.hasPeers
      if (isAlone) return 'sure'
    }
    const hasRefused = (peer: Peer): boolean => answers.has(peer) ? !counts(peer) : isRefusal(failures.get(peer))
    const prospect = poll.prospect(set, hasRefused)
    return prospect === 'abandoned' && this.isCutOff(set) ? 'futile' : prospect
  }

  async fanOut<T> (key: RecordKey, question: Question<T>): Promise<Tally<T>> {
    const { lookups, attendance } = this.parts
    const { signal } = question
    const target = targetOf(key)
    let knowledge: Knowledge | undefined
    try {
      if (attendance.joining != null) await unlessAborted(attendance.joining, signal)
      else if (attendance.isCutOff) await unlessAborted(attendance.reconnect(), signal)
      knowledge = lookups.knowledgeOf(target)
      if (knowledge === 'none' && this.goesByHints(question)) knowledge = 'doubtful'
      if (knowledge === 'none') {
        question.onProgress?.(new CustomEvent('drs:lookup') as FanOutEvent)
        await lookups.locate(target, signal)
      }
    } catch (error) {
      // Past its deadline, the fan-out gives an empty tally.
      if (!hasCode(error, 'ERR_TIMEOUT')) throw error
    }
    const audience = {
      replicaSet: () => this.replicaSet(target),
      isCutOff: (set: Peer[]) => this.isCutOff(set),
      poll: new Poll(this.parts, target, question.asksForOwners === true, question.follows)
    }
    const tally = await new FanOut(this.parts, audience, question).run()
    // Only now, or the lookup would compete with the operation.
    if (knowledge === 'doubtful') lookups.improve(target)
    return tally
  }

  /**
   * Asks one replica, which may be this node. With `poll`, it says where it stands, and names any other set.
   * A malformed reply is thrown, for the caller to blame along with whatever else it finds wrong.
   */
  async ask<O extends KeyedOp> (
    peer: Peer,
    key: RecordKey,
    request: Request<O>,
    signal: AbortSignal,
    poll?: Poll
  ): Promise<ReplyOf<O>> {
    const { book, channels, dispatcher, lookups, signal: stopped } = this.parts
    if (peer === book.self) {
      return readReply(request.op, await this.askSelf(key, poll, () => dispatcher.answerSelf(request, key, signal)))
    }
    let reply: Message
    try {
      reply = await channels.send(peer, this.encodeFor(peer, key, request, poll), signal)
    } catch (error) {
      const isTurnedAway = error instanceof Refusal || hasCode(error, 'ERR_BUSY')
      const mayBeGone = !isTurnedAway && !signal.aborted && !stopped.aborted
      if (mayBeGone) lookups.refresh(targetOf(key))
      // A released server's refusal says nothing of this, which must not pass for being current.
      const { reply: refusal = {} } = error instanceof Refusal ? error : {}
      if (refusal.term != null || refusal.behind === true) this.takeNews(peer, key, refusal, poll)
      throw error
    }
    this.parts.usage.note(peer, 'self', request.op, key)
    this.takeNews(peer, key, reply, poll)
    return readReply(request.op, reply)
  }

  /** Runs this node's own part in a fan-out, and notes its standing as any other replica's. */
  async askSelf<T> (key: RecordKey, poll: Poll | undefined, work: () => Promise<T>): Promise<T> {
    const { book, dispatcher } = this.parts
    const before = dispatcher.standingAt(key)
    try {
      return await work()
    } finally {
      poll?.note(book.self, dispatcher.standingSince(before, key, poll.asksForOwners))
    }
  }

  /**
   * A server knows a replica set's worth of peers in every part of the keyspace, and their hints lead to any key in a
   * step or two. If the answer is not sure, the next attempt asks for the owners, and waits for a lookup.
   */
  private goesByHints ({ leavesNoTrace, asksForOwners }: Question<unknown>): boolean {
    const { book } = this.parts
    const knowsEnough = book.isServer && book.othersUp >= NETWORK.bucketSize && !book.hasReleased
    return knowsEnough && leavesNoTrace === true && asksForOwners !== true
  }

  /** A fan-out asks its peers one after another, so remembering the last request saves encoding it for each. */
  private encodeFor (peer: Peer, key: RecordKey, request: Message, poll: Poll | undefined): EncodedRequest {
    const sum = poll?.sum
    let last = this.lastAsked
    const isSame = last?.request === request && last.key === key && last.poll === poll && last.sum === sum
    if (last == null || !isSame || last.peers.includes(peer)) {
      const keyed = writeFields(KEYED.request, { key: key.bytes, sum, who: poll?.asksForOwners || undefined })
      const encoded = this.parts.channels.encode(request, keyed)
      if (request.op === 'store') encoded.outcome = poll
      last = this.lastAsked = { request, key, sum, poll, peers: [], encoded }
    }
    last.peers.push(peer)
    return last.encoded
  }

  private takeNews (from: Peer, key: RecordKey, reply: Message, poll?: Poll): void {
    this.takeHints(from, key, reply)
    if (poll != null) this.takeStanding(from, reply, poll)
  }

  private takeStanding (from: Peer, reply: Message, poll: Poll): void {
    const { book, pings } = this.parts
    const { term, behind, owners: contacts, abandoned, full } = readFields(KEYED.standing, reply)
    const isCredible = poll.asksForOwners && from.falseRumours < NETWORK.maxFalseRumours
    const owners = isCredible ? contacts?.map(contact => enterContact(contact, book, from)) : undefined
    for (const owner of owners ?? []) {
      if (owner !== book.self && owner.state !== 'up') pings.doubt(owner)
    }
    poll.note(from, { term, behind, owners, abandoned, full })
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
    if (book.version !== version) lookups.improve(targetOf(key))
  }
}
