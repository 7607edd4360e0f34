import { LOAD } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { pause } from '../../common/tasks.js'
import { untilSure } from '../../network/routing/patience.js'
import { malformed } from '../../network/wire/message.js'
import { writeRequest } from '../../network/wire/requests.js'
import { compareRecords } from '../../record/verified.js'
import { Delivery } from './delivery.js'
import type { Answer } from './delivery.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Question, Tally } from '../../network/routing/fan-out.js'
import type { Certainty, Poll } from '../../network/routing/poll.js'
import type { ReplyOf } from '../../network/wire/requests.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Operation } from '../operation.js'
import type { Intake, Terms } from '../replica/intake.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'clock' | 'offenders' | 'policy' | 'router'> {
  intake: Intake
}

/** `flags` and `source` apply only where this node is a replica itself. */
export interface Sending extends Terms {
  /** The reservation that this write commits. */
  token?: string
}

type SendTo = (peer: Peer, signal: AbortSignal, poll?: Poll) => Promise<Answer>

/** Sends signed records to replicas, and checks what they answer. */
export class Sender {
  /** Whether replicas have refused a write as beyond this node's share, and accepted none since. */
  private isOverShare = false

  constructor (private readonly parts: Parts) {}

  /** Sends a record to its replica set, and again for as long as its owners may yet confirm it. */
  async write (record: VerifiedRecord, sending: Sending, operation: Operation): Promise<Delivery> {
    const { signal, isStrict, onWaiting } = operation
    let best: Delivery | undefined
    let hasRemoved = false
    const attempt = async (asksForOwners: boolean): Promise<{ certainty: Certainty }> => {
      const delivery = await this.deliverWhenFree(record, sending, operation, asksForOwners)
      delivery.wasStoredBefore ||= best?.receipt.changed === true
      delivery.hasRemovedBefore ||= hasRemoved
      hasRemoved = delivery.hasRemoved
      // What a majority has stored stays stored, whatever becomes of a later try.
      if (best == null || delivery.hasMajority || delivery.winner != null) best = delivery
      // The owners may lie beyond the servers that are full.
      const mustAskOwners = !asksForOwners && !delivery.hasMajority && delivery.bystanders.length > 0
      if (mustAskOwners && delivery.winner == null) return { certainty: 'soon' }
      const isSettled = delivery.winner != null || (!delivery.hasMajority && (isStrict !== true || delivery.isRefused))
      return { certainty: isSettled ? 'sure' : delivery.certainty }
    }
    const patience = isStrict === true ? 'full' : 'brief'
    await untilSure({ clock: this.parts.clock, signal, patience, onWaiting }, attempt)
    const delivery = best as Delivery
    if (delivery.isRefused) this.isOverShare = hasCode(delivery.refusal, 'ERR_PEER_QUOTA')
    else if (delivery.hasMajority) this.isOverShare = false
    return delivery
  }

  /** Tries again, until the deadline, while replicas say that they are busy. */
  private async deliverWhenFree (
    record: VerifiedRecord,
    sending: Sending,
    operation: Operation,
    asksForOwners: boolean
  ): Promise<Delivery> {
    for (let last: Delivery | undefined; ;) {
      const delivery = await this.deliver(record, sending, operation, { waitFor: 'majority', asksForOwners })
      delivery.wasStoredBefore = last?.receipt.changed === true
      delivery.hasRemovedBefore = last?.hasRemoved === true
      if (!delivery.isCrowdedOut) return delivery
      last = delivery
      operation.onBusy?.()
      try {
        await pause(this.parts.clock, LOAD.busyPauseMs, operation.signal)
      } catch (error) {
        if (hasCode(error, 'ERR_TIMEOUT')) return delivery
        throw error
      }
    }
  }

  /** Sends a record to its replica set, once. */
  async deliver (
    record: VerifiedRecord,
    sending: Sending,
    operation: Operation,
    { waitFor, asksForOwners }: Pick<Question<Answer>, 'waitFor' | 'asksForOwners'>
  ): Promise<Delivery> {
    const { signal, onProgress } = operation
    const isWary = this.isOverShare && sending.liveMs == null
    const sendTo = isWary ? this.selfLast(this.prepare(record, sending)) : this.prepare(record, sending)
    const tally = await this.parts.router.fanOut<Answer>(record.key, {
      ask: (peer, poll) => sendTo(peer, signal, poll),
      asksForOwners,
      isFinal: ({ status }) => status === 'stale' && waitFor === 'majority',
      waitFor,
      signal,
      onProgress
    })
    return this.deliveryOf(record, tally)
  }

  deliveryOf (record: VerifiedRecord, tally: Tally<Answer>): Delivery {
    const { book, router } = this.parts
    return new Delivery(record, tally, router, book.self)
  }

  /** Returns a function that sends the record to one replica, so that many can share one request. */
  prepare (record: VerifiedRecord, sending: Sending): SendTo {
    const { book, intake, offenders, router } = this.parts
    const { liveMs, guardMs, once, allowance, token } = sending
    const request = writeRequest('store', {
      bundle: record.packed,
      live: liveMs,
      guard: guardMs === 0 ? undefined : guardMs,
      once: once === true ? true : undefined,
      owed: allowance === 'needed' || undefined,
      token
    })
    return async (peer, signal, poll) => {
      try {
        const reply = peer === book.self
          ? await router.askSelf(record.key, poll, () => intake.take(record, peer, sending))
          : await router.ask(peer, record.key, request, signal, poll)
        const showsOther = reply.status === 'stale' || (reply.status === 'stored' && reply.other != null)
        const answer: Answer = showsOther ? await this.checkOther(record, reply) : { status: reply.status }
        answer.isVacant = 'vacant' in reply && reply.vacant
        return answer
      } catch (error) {
        offenders.blame(peer, error)
        throw error
      }
    }
  }

  /**
   * Stores the record here only if it is not refused everywhere else. Otherwise repair would carry it past the share
   * that refused it, and a server that went on trying would fill its neighbours.
   */
  private selfLast (sendTo: SendTo): SendTo {
    const { book } = this.parts
    const elsewhere: Array<Promise<Answer>> = []
    return async (peer, signal, poll) => {
      if (peer !== book.self) {
        const answer = sendTo(peer, signal, poll)
        elsewhere.push(answer)
        return answer
      }
      // The fan-out asks the others just after this node.
      await Promise.resolve()
      const failures = await Promise.any(elsewhere).then(() => [], ({ errors }: AggregateError) => errors)
      const refusal = failures.find(error => hasCode(error, 'ERR_PEER_QUOTA'))
      if (refusal != null) throw refusal
      return sendTo(peer, signal, poll)
    }
  }

  /** A replica's word is not enough to refuse a write or to have it signed again: it must show the other record. */
  private async checkOther (record: VerifiedRecord, reply: ReplyOf<'store'>): Promise<Answer> {
    if (reply.other == null) throw malformed('other')
    const other = await this.parts.policy.admit(reply.other, record.key)
    const claimedOrder = reply.status === 'stale' ? 1 : -1
    const isAsClaimed = other.slot === record.slot && Math.sign(compareRecords(other, record)) === claimedOrder
    if (!isAsClaimed) throw malformed('other')
    return { status: reply.status, other, liveMs: reply.live }
  }
}
