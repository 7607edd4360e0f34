import { DrsError, isForLackOfRoom, quote } from '../../common/errors.js'
import { headOf } from '../../common/zone.js'
import { keyFromBytes } from '../../record/key.js'
import { contactOf } from '../peers/contacts.js'
import { pointOf } from '../peers/peer-book.js'
import { nearest, sumOfNearest } from '../routing/keyspace.js'
import { isSameStanding } from '../routing/poll.js'
import { readFields, writeFields } from './fields.js'
import { errorReply } from './message.js'
import { KEYED, REQUESTS, readRequest, writeReply } from './requests.js'
import type { Message } from './message.js'
import type { KeyedOp, Op, ReplyOf, Request, RequestOf } from './requests.js'
import type { Caller } from './responder.js'
import type { RecordKey } from '../../record/key.js'
import type { Standing } from '../routing/poll.js'
import type { Uses } from '../shared.js'

type KeyOf<O extends Op> = O extends KeyedOp ? RecordKey : undefined

/** Answers one kind of request, whose fields have been checked. */
export type Handler<O extends Op> =
  (request: RequestOf<O>, caller: Caller, key: KeyOf<O>) => ReplyOf<O> | Promise<ReplyOf<O>>

/** Says where this node stands at a key. */
export interface Standings {
  at(head: number): Standing
  /** The fields that are given only on request. */
  detailsAt(key: RecordKey): Standing
}

interface Route {
  isKeyed: boolean
  answer(request: Message, caller: Caller, key?: RecordKey): Promise<Message>
}

type Parts = Uses<'book' | 'counters' | 'gate' | 'limits' | 'log' | 'offenders' | 'usage'>

/** Hands each request to its handler. */
export class Dispatcher {
  private readonly routes = new Map<unknown, Route>()
  /** Told of each request of a peer that is refused. */
  readonly refusalListeners = new Set<(error: DrsError) => void>()
  /** Set by the service, which knows the rosters. */
  standings: Standings = { at: () => ({ behind: true }), detailsAt: () => ({}) }

  constructor (private readonly parts: Parts) {}

  handle<O extends Op> (op: O, handler: Handler<O>): void {
    const { isKeyed } = REQUESTS[op]
    const answer: Route['answer'] = async (message, caller, key) => {
      const reply = await handler(readRequest(op, message), caller, key as KeyOf<O>)
      this.parts.usage.note(caller.peer, 'peer', op, key)
      return writeReply(op, reply)
    }
    this.routes.set(op, { isKeyed, answer })
  }

  async answerPeer (request: Message, caller: Caller): Promise<Message> {
    const { counters, gate, limits, log, offenders, usage } = this.parts
    counters.requestsServed++
    const use = usage.begin(caller)
    try {
      const isChecked = !gate.init.isClosed || request.op === 'ping' || gate.admits(caller.peer)
      if (!isChecked) await gate.checkCaller(caller.peer, request.op)
      const route = this.routeFor(request)
      if (!route.isKeyed) return await route.answer(request, caller)

      const { key: keyBytes, sum, who = false } = readFields(KEYED.request, request)
      const key = keyFromBytes(keyBytes, limits.maxKeyBytes)
      if (sum === undefined) return await route.answer(request, caller, key)

      const before = this.standingAt(key)
      let reply: Message
      try {
        reply = await route.answer(request, caller, key)
      } catch (error) {
        // A writer that is only ever refused must still learn of the servers that have room.
        if (!isForLackOfRoom(error)) throw error
        this.refusalListeners.forEach(listener => listener(error))
        reply = errorReply(error)
      }
      const { term, behind, owners, abandoned, full } = this.standingSince(before, key, who)
      writeFields(KEYED.standing, { term, behind, owners: owners?.map(contactOf), abandoned, full }, reply)
      this.addHints(reply, key, sum)
      return reply
    } catch (error) {
      if (error instanceof DrsError) this.refusalListeners.forEach(listener => listener(error))
      else log.error('a request from %p failed - %e', caller.peer.id, error)
      offenders.blame(caller.peer, error)
      throw error
    } finally {
      usage.end(use)
    }
  }

  /** This node answers itself even as a client, with no frame and nothing charged. */
  answerSelf (request: Request<KeyedOp>, key: RecordKey, signal: AbortSignal): Promise<Message> {
    const caller = { peer: this.parts.book.self, signal, charge () {}, push () {} }
    return (this.routes.get(request.op) as Route).answer(request, caller, key)
  }

  standingAt ({ position }: RecordKey): Standing {
    return this.standings.at(headOf(position))
  }

  /**
   * For a reply. A read needs this node to have been current when it began, and a write needs it to be so still now
   * that it is on disk, where the next owners will find it.
   */
  standingSince (before: Standing, key: RecordKey, withDetails: boolean): Standing {
    const now = this.standingAt(key)
    const standing = isSameStanding(before, now) ? now : { term: now.term, behind: true }
    return withDetails ? Object.assign(this.standings.detailsAt(key), standing) : standing
  }

  private routeFor ({ op }: Message): Route {
    if (op !== 'ping' && op !== 'expulsions' && !this.parts.book.isServer) {
      throw new DrsError('ERR_NOT_SERVER', 'This node is a client, and holds no replicas')
    }
    const route = this.routes.get(op)
    if (route != null) return route
    const name = typeof op === 'string' ? quote(op) : 'without an op'
    throw new DrsError('ERR_UNKNOWN_REQUEST', `This node does not know the request ${name}`)
  }

  /** Names the key's replica set, if the caller has another in mind. */
  private addHints (reply: Message, key: RecordKey, callersSum: number): void {
    const { book, book: { replicas } } = this.parts
    if (callersSum === sumOfNearest(headOf(key.position), book.sortedHeads, replicas)) return
    writeFields(KEYED.reply, { peers: nearest(pointOf(key), book.up, replicas).map(contactOf) }, reply)
  }
}
