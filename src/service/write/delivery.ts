import { DrsError, hasCode, messageOf } from '../../common/errors.js'
import { isMajority, majorityOf } from '../../network/routing/majority.js'
import { Refusal } from '../../network/wire/message.js'
import { cidOf } from '../../record/blocks.js'
import { isRevocation } from '../../record/revocation.js'
import { compareRecords } from '../../record/verified.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Tally } from '../../network/routing/fan-out.js'
import type { Certainty } from '../../network/routing/poll.js'
import type { Router } from '../../network/routing/router.js'
import type { Receipt } from '../../record/record-store.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Outcome } from '../../store/merge.js'

/** A replica's answer to a record. `other` has been verified to be what the status says it is. */
export interface Answer {
  status: Outcome['status']
  other?: VerifiedRecord
  /** The life that a winner has left at that replica. A released one does not say. */
  liveMs?: number
  /** A tombstone found nothing to delete there. A released replica does not say. */
  isVacant?: boolean
}

/** How a record fared with its replicas. */
export class Delivery {
  /** The members of the replica set that have it on disk. */
  readonly holders: Peer[]
  readonly isCutOff: boolean
  readonly certainty: Certainty
  /** An earlier try of the same write stored it somewhere. */
  wasStoredBefore = false
  /** An earlier try of the same deletion removed a record somewhere. */
  hasRemovedBefore = false
  /** Its author had no room for a copy. */
  isUnkept = false
  /** The servers of the set that are kept off the roster, since they are full. */
  readonly bystanders: Peer[]
  /** Those of whom a majority must have it. */
  private readonly voters: Peer[]

  constructor (
    readonly record: VerifiedRecord,
    readonly tally: Tally<Answer>,
    router: Pick<Router, 'certaintyOf' | 'isCutOff'>,
    private readonly self: Peer
  ) {
    const { failures, poll, set } = tally
    const certaintyAmong = (peers: Peer[]): Certainty =>
      router.certaintyOf({ ...tally, set: peers }, peer => this.isHolder(peer))
    this.bystanders = set.filter(peer => hasCode(failures.get(peer), 'ERR_STORE_FULL') && poll.isBehind(peer))
    // The owners that have stayed on in their place are enough, or small servers would lock writers out of their slots.
    const others = (): Peer[] => [...new Set([...set, ...poll.named])].filter(peer => !this.bystanders.includes(peer))
    this.voters = this.bystanders.length > 0 && certaintyAmong(others()) === 'sure' ? others() : set
    this.holders = this.voters.filter(peer => this.isHolder(peer))
    this.isCutOff = router.isCutOff(set)
    this.certainty = certaintyAmong(this.voters)
  }

  /** Of the nearest servers that answer, whether or not they are the owners. */
  get hasMajority (): boolean {
    return !this.isCutOff && isMajority(this.voters, peer => this.isHolder(peer))
  }

  /** The best record that beat this one. */
  get winner (): VerifiedRecord | undefined {
    return this.others('stale').sort(compareRecords).at(-1)
  }

  /** The most life that any replica gives the winner. */
  get winnerLiveMs (): number {
    const { winner, tally: { answers } } = this
    const ofWinner = [...answers.values()].filter(({ other }) => other?.identity === winner?.identity)
    return Math.max(0, ...ofWinner.map(({ liveMs = 0 }) => liveMs))
  }

  /** The latest horizon among the records that this one replaced without guarding them. 0 when there are none. */
  get unguardedUntil (): number {
    return Math.max(0, ...this.others('stored').map(({ horizon }) => horizon))
  }

  get receipt (): Receipt {
    const { hash, version } = this.record
    const changed = this.wasStoredBefore || this.holders.some(peer => this.statusAt(peer) === 'stored')
    const receipt: Receipt = { cid: cidOf(hash), version, replicas: this.holders.length, changed }
    if (this.record.isTombstone && !isRevocation(this.record)) receipt.removed = this.hasRemoved
    if (this.certainty !== 'sure') receipt.unconfirmed = true
    if (this.isUnkept) receipt.unkept = true
    return receipt
  }

  get hasRemoved (): boolean {
    const answers = [...this.tally.answers.values()]
    return this.hasRemovedBefore || answers.some(({ status, isVacant }) => status === 'stored' && isVacant !== true)
  }

  /** Whether too many have refused for a majority to be possible, so that sending it again is pointless. */
  get isRefused (): boolean {
    return this.voters.length > 0 && !isMajority(this.voters, peer => !this.hasRefused(peer))
  }

  get lacksRoom (): boolean {
    return this.isRefused && hasCode(this.refusal, 'ERR_STORE_FULL')
  }

  /** Whether it lacks a majority only because replicas had no time for it. */
  get isCrowdedOut (): boolean {
    const { set, failures } = this.tally
    const wasBusy = (peer: Peer): boolean => hasCode(failures.get(peer), 'ERR_BUSY')
    const mayYetWin = !this.isCutOff && isMajority(set, peer => this.isHolder(peer) || wasBusy(peer))
    return !this.hasMajority && mayYetWin && this.winner == null
  }

  /** Whether it has said no, and not just that it is busy. */
  hasRefused (peer: Peer): boolean {
    const refusal = this.refusalAt(peer)
    return refusal != null && !hasCode(refusal, 'ERR_BUSY')
  }

  /** The commonest refusal, as the writer's own error. */
  get refusal (): DrsError | undefined {
    const refusals = this.tally.set.map(peer => this.refusalAt(peer)).filter(error => error != null)
    const votes = ({ code }: DrsError): number => refusals.filter(other => other.code === code).length
    const [error] = [...refusals].sort((a, b) => votes(b) - votes(a))
    if (!(error instanceof Refusal)) return error
    // The record was valid here when it was sent.
    if (error.code === 'ERR_EXPIRED') {
      return new DrsError('ERR_CLOCK', `This node's clock may be behind, for its replicas say: ${error.message}`)
    }
    return new DrsError(error.code, `The replicas refused the record: ${error.message}`)
  }

  /** Why there is no majority, for a message. */
  get shortfall (): string {
    const { set, failures } = this.tally
    if (this.isCutOff) return 'This node is cut off: none of its peers answers'
    if (set.length === 0) return 'No replica was found before the deadline'
    if (this.hasMajority) return `${this.holders.length} servers stored the record, but too few of its owners did`
    const failure = this.refusal ?? set.map(peer => failures.get(peer)).find(error => error != null)
    const cause = failure == null ? 'the deadline passed' : messageOf(failure)
    const stored = `${this.holders.length} of ${set.length} replicas stored the record`
    return `${stored}, and ${majorityOf(set)} are needed (${cause})`
  }

  /** The error of a replica that answered no, as opposed to one that failed to answer. */
  refusalAt (peer: Peer): DrsError | undefined {
    const { failures } = this.tally
    const error = failures.get(peer)
    const isRefusal = error instanceof Refusal || (peer === this.self && error instanceof DrsError)
    return isRefusal ? error : undefined
  }

  private isHolder (peer: Peer): boolean {
    const status = this.statusAt(peer)
    return status === 'stored' || status === 'held'
  }

  private statusAt (peer: Peer): Answer['status'] | undefined {
    const { answers } = this.tally
    return answers.get(peer)?.status
  }

  private others (wanted: Answer['status']): VerifiedRecord[] {
    const { answers } = this.tally
    return [...answers.values()].flatMap(({ status, other }) => status === wanted && other != null ? [other] : [])
  }
}
