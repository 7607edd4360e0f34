import { malformed } from '../../network/wire/message.js'
import { writeRequest } from '../../network/wire/requests.js'
import { compareRecords } from '../../record/verified.js'
import { Delivery } from './delivery.js'
import type { Answer } from './delivery.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Question, Tally } from '../../network/routing/fan-out.js'
import type { ReplyOf } from '../../network/wire/requests.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Operation } from '../operation.js'
import type { Intake, Terms } from '../replica/intake.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'offenders' | 'policy' | 'router'> {
  intake: Intake
}

/** `flags` and `source` apply only where this node is a replica itself. */
export interface Sending extends Terms {
  /** The reservation that this write commits. */
  token?: string
}

type SendTo = (peer: Peer, signal: AbortSignal, sum?: number) => Promise<Answer>

/** Sends signed records to replicas, and checks what they answer. */
export class Sender {
  constructor (private readonly parts: Parts) {}

  /** Sends a record to its replica set. */
  async deliver (
    record: VerifiedRecord,
    sending: Sending,
    operation: Operation,
    waitFor: Question<Answer>['waitFor'] = 'majority'
  ): Promise<Delivery> {
    const { signal, onProgress } = operation
    const sendTo = this.prepare(record, sending)
    const tally = await this.parts.router.fanOut<Answer>(record.key, {
      ask: (peer, sum) => sendTo(peer, signal, sum),
      isFinal: ({ status }) => status === 'stale' && waitFor === 'majority',
      waitFor,
      signal,
      onProgress
    })
    return this.deliveryOf(record, tally)
  }

  deliveryOf (record: VerifiedRecord, tally: Tally<Answer>): Delivery {
    const { book, router } = this.parts
    return new Delivery(record, tally, router.isCutOff(tally.set), book.self)
  }

  /** Returns a function that sends the record to one replica, so that many can share one request. */
  prepare (record: VerifiedRecord, sending: Sending): SendTo {
    const { book, intake, offenders, router } = this.parts
    const { liveMs, guardMs, once, token } = sending
    const request = writeRequest('store', {
      bundle: record.packed,
      live: liveMs,
      guard: guardMs === 0 ? undefined : guardMs,
      once: once === true ? true : undefined,
      token
    })
    return async (peer, signal, sum) => {
      try {
        const reply = peer === book.self
          ? await intake.take(record, peer, sending)
          : await router.ask(peer, record.key, request, signal, sum)
        const showsOther = reply.status === 'stale' || (reply.status === 'stored' && reply.other != null)
        return showsOther ? await this.checkOther(record, reply) : { status: reply.status }
      } catch (error) {
        offenders.blame(peer, error)
        throw error
      }
    }
  }

  /** A replica's word is not enough to refuse a write or to have it signed again: it must show the other record. */
  private async checkOther (record: VerifiedRecord, reply: ReplyOf<'store'>): Promise<Answer> {
    if (reply.other == null) throw malformed('other')
    const other = await this.parts.policy.admit(reply.other, record.key)
    const claimedOrder = reply.status === 'stale' ? 1 : -1
    const isAsClaimed = other.slot === record.slot && Math.sign(compareRecords(other, record)) === claimedOrder
    if (!isAsClaimed) throw malformed('other')
    return { status: reply.status, other }
  }
}
