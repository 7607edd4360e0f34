import { DrsError, hasCode, messageOf } from '../../common/errors.js'
import { fromHex } from '../../common/platform.js'
import { majorityOf } from '../../network/routing/fan-out.js'
import { Refusal, bytesField, malformed } from '../../network/wire/message.js'
import { cidOf } from '../../record/blocks.js'
import { compareRecords } from '../../record/verified.js'
import { storeAsReplica } from '../replica/intake.js'
import type { Context } from '../context.js'
import type { Operation } from '../operation.js'
import type { Intake } from '../replica/intake.js'
import type { Question, Tally } from '../../network/routing/fan-out.js'
import type { Message } from '../../network/wire/message.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Receipt } from '../../record/record-store.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Outcome } from '../../store/merge.js'

/** A replica's answer to a record. `other` has been verified to be what the status says it is. */
export interface Answer {
  status: Outcome['status']
  other?: VerifiedRecord
}

/** `flags` and `source` apply only where this node is a replica itself. */
export interface Sending extends Intake {
  /** The reservation that this write commits. */
  token?: string
}

/** A record on its way to replicas. */
export class Parcel {
  private readonly request: Message

  constructor (private readonly context: Context, private readonly record: VerifiedRecord, private readonly sending: Sending) {
    const { liveMs, guardMs, once, token } = sending
    const request: Message = this.request = { op: 'store', bundle: record.packed }
    if (liveMs != null) request.live = liveMs
    if (guardMs != null && guardMs > 0) request.guard = guardMs
    if (once === true) request.once = true
    if (token != null) request.token = fromHex(token)
  }

  async sendTo (peer: Peer, signal: AbortSignal, sum?: number): Promise<Answer> {
    const { context, record } = this
    const reply = await (peer === context.network.book.self ? storeAsReplica(context, record, peer, this.sending) : context.network.ask(peer, record.key, this.request, sum, signal))
    return reply.status === 'held' || (reply.status === 'stored' && reply.other === undefined) ? { status: reply.status } : readOther(context, peer, record, reply)
  }
}

/** A replica's word is not enough to refuse a write or to have it signed again: it must show the other record. */
async function readOther ({ network, policy }: Context, peer: Peer, record: VerifiedRecord, { status, other: packed }: Message): Promise<Answer> {
  try {
    if (status !== 'stored' && status !== 'stale') throw malformed('status')
    const other = await policy.admit(bytesField(packed, 'other'), record.key)
    if (other.slot !== record.slot || Math.sign(compareRecords(other, record)) !== (status === 'stale' ? 1 : -1)) throw malformed('other')
    return { status, other }
  } catch (error) {
    network.blame(peer, error)
    throw error
  }
}

/** Sends a record to its replica set. */
export async function deliver (context: Context, record: VerifiedRecord, sending: Sending, { signal, onProgress }: Pick<Operation, 'signal' | 'onProgress'>, waitFor: Question<Answer>['waitFor'] = 'majority'): Promise<Delivery> {
  const parcel = new Parcel(context, record, sending)
  const tally = await context.network.fanOut<Answer>(record.key, {
    ask: (peer, sum) => parcel.sendTo(peer, signal, sum),
    isFinal: ({ status }) => status === 'stale' && waitFor === 'majority',
    waitFor,
    signal,
    onProgress: onProgress as Question<Answer>['onProgress']
  })
  return new Delivery(record, tally, context.network.isCutOff(tally.set), context.network.book.self)
}

/** How a record fared with its replicas. */
export class Delivery {
  /** The members of the replica set that have it on disk. */
  readonly holders: Peer[]

  constructor (readonly record: VerifiedRecord, readonly tally: Tally<Answer>, readonly isCutOff: boolean, private readonly self: Peer) {
    this.holders = tally.set.filter(peer => (tally.answers.get(peer)?.status ?? 'stale') !== 'stale')
  }

  get hasMajority (): boolean {
    return !this.isCutOff && this.tally.set.length > 0 && this.holders.length >= majorityOf(this.tally.set)
  }

  /** The best record that beat this one. */
  get winner (): VerifiedRecord | undefined {
    return this.others('stale').sort(compareRecords).at(-1)
  }

  /** The latest horizon among the records that this one replaced without guarding them. 0 when there are none. */
  get unguardedUntil (): number {
    return Math.max(0, ...this.others('stored').map(({ horizon }) => horizon))
  }

  get receipt (): Receipt {
    const { hash, version } = this.record
    return { cid: cidOf(hash), version, replicas: this.holders.length, changed: this.holders.some(peer => this.tally.answers.get(peer)?.status === 'stored') }
  }

  /** The replicas that answered no, as opposed to those that failed to answer. */
  get refusals (): DrsError[] {
    return this.tally.set.flatMap(peer => {
      const error = this.tally.failures.get(peer)
      return error instanceof Refusal || (peer === this.self && error instanceof DrsError) ? [error] : []
    })
  }

  /** Whether too many have refused for a majority to be possible, so that sending it again is pointless. */
  get isRefused (): boolean {
    const { set } = this.tally
    return set.length > 0 && set.length - this.refusals.filter(error => !hasCode(error, 'ERR_BUSY')).length < majorityOf(set)
  }

  /** The commonest refusal, as the writer's own error. */
  get refusal (): DrsError | undefined {
    const { refusals } = this
    const votes = ({ code }: DrsError): number => refusals.filter(other => other.code === code).length
    const error = refusals.slice().sort((a, b) => votes(b) - votes(a))[0]
    if (!(error instanceof Refusal)) return error
    // The record was valid here when it was sent.
    if (error.code === 'ERR_EXPIRED') return new DrsError('ERR_CLOCK', `This node's clock may be behind, for its replicas say: ${error.message}`)
    return new DrsError(error.code, `The replicas refused the record: ${error.message}`)
  }

  /** Why there is no majority, for a message. */
  get shortfall (): string {
    const { set, failures } = this.tally
    if (this.isCutOff) return 'This node is cut off: none of its peers answers'
    if (set.length === 0) return 'No replica was found before the deadline'
    const failure = this.refusal ?? set.map(peer => failures.get(peer)).find(error => error != null)
    return `${this.holders.length} of ${set.length} replicas stored the record, and ${majorityOf(set)} are needed (${failure == null ? 'the deadline passed' : messageOf(failure)})`
  }

  private others (status: Answer['status']): VerifiedRecord[] {
    return [...this.tally.answers.values()].flatMap(answer => answer.status === status && answer.other != null ? [answer.other] : [])
  }
}
