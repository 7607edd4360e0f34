import { NETWORK } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { isAway } from '../peers/absence.js'
import { sumOf } from './keyspace.js'
import { isMajority } from './majority.js'
import type { Poll } from './poll.js'
import type { Peer } from '../peers/peer-book.js'
import type { Uses } from '../shared.js'
import type { PeerId } from '@libp2p/interface'
import type { ProgressEvent } from 'progress-events'

export type FanOutEvent =
  | ProgressEvent<'drs:lookup'>
  | ProgressEvent<'drs:replica:answered', { peer: PeerId }>
  | ProgressEvent<'drs:replica:failed', { peer: PeerId, error: Error }>

export interface Question<T> {
  /** `poll` is for `Router.ask`. `turn` counts from 0, the likeliest to answer first, and anew if that one leaves. */
  ask(peer: Peer, poll: Poll, turn: number): Promise<T>
  /** Has the replicas name the key's owners, and asks those too. */
  asksForOwners?: boolean
  /** Asking changes nothing, so it does no harm to ask servers that turn out not to be replicas. */
  leavesNoTrace?: boolean
  /** The poll of an earlier step. The owners that it named are asked, and each counts only if it stands as it did. */
  follows?: Poll
  /** An answer that settles the matter alone. */
  isFinal?(answer: T): boolean
  /** How long to wait for the rest once a majority has answered: not at all, briefly, or until each has ended. */
  waitFor: 'majority' | 'most' | 'all'
  /** If its reason is `ERR_TIMEOUT`, the tally so far is the result. Any other reason is thrown. */
  signal: AbortSignal
  onProgress?(event: FanOutEvent): void
}

export interface Tally<T> {
  /** The nearest servers that answer, nearest first. It follows what the operation learns. */
  set: Peer[]
  poll: Poll
  answers: Map<Peer, T>
  failures: Map<Peer, unknown>
  /** Resolves when the requests that were left in the background have ended too. */
  finished: Promise<void>
}

/** Whom to ask. */
export interface Audience {
  replicaSet(): Peer[]
  /** Whether the set is this node alone because its peers are all gone. */
  isCutOff(set: Peer[]): boolean
  poll: Poll
}

/** Asks each member of a replica set, and each peer that joins the set as hints arrive and members fail. */
export class FanOut<T> {
  private readonly outcome = Promise.withResolvers<Tally<T>>()
  private readonly end = Promise.withResolvers<void>()
  private set: Peer[] = []
  /** The set, and the owners beyond it that are not away. */
  private members: Peer[] = []
  private readonly asked = new Set<Peer>()
  /** The peer that had turn 0. */
  private first?: Peer
  private readonly answers = new Map<Peer, T>()
  private readonly failures = new Map<Peer, unknown>()
  private readonly startedAt: number
  private bookVersion = -1
  private ownersNamed = 0
  private isDecided = false
  private isAsking = true
  private cancelGrace?: () => void

  constructor (
    private readonly parts: Uses<'book' | 'clock' | 'log'>,
    private readonly audience: Audience,
    private readonly question: Question<T>
  ) {
    this.startedAt = parts.clock.now()
  }

  async run (): Promise<Tally<T>> {
    const { book } = this.parts
    const { signal } = this.question
    signal.addEventListener('abort', this.onAbort)
    book.listeners.add(this.review)
    if (signal.aborted) this.onAbort()
    this.review()
    return this.outcome.promise
  }

  /** Runs after each answer, each failure and each change in the book. */
  private readonly review = (): void => {
    const { book } = this.parts
    const { poll } = this.audience
    const hasNews = this.bookVersion !== book.version || this.ownersNamed !== poll.named.size
    if (this.isAsking && hasNews) this.askNewcomers()

    const haveAllEnded = this.asked.size === this.answers.size + this.failures.size
    if (haveAllEnded) return this.finish()
    // With nobody else left, a peer that has merely fallen silent is still worth waiting for.
    if (this.isDecided || this.audience.isCutOff(this.set)) return
    // Any requests that are still open went to peers that have since left the set.
    if (!this.members.some(peer => this.isAwaited(peer))) return this.decide()
    // A newcomer to the set can take a majority away again.
    const hasAnswered = (peer: Peer): boolean => this.answers.has(peer)
    if (!isMajority(this.set, hasAnswered) || !poll.hasMajority(this.set, hasAnswered)) return this.stopGrace()

    if (this.question.waitFor === 'majority') this.decide()
    else if (this.question.waitFor === 'most') this.startGrace()
  }

  private isAwaited (peer: Peer): boolean {
    return this.asked.has(peer) && !this.answers.has(peer) && !this.failures.has(peer)
  }

  /** Gives the rest a moment. On slow links the stragglers are further behind, so it grows with the time so far. */
  private startGrace (): void {
    const { clock } = this.parts
    const spentMs = clock.now() - this.startedAt
    const graceMs = Math.min(Math.max(NETWORK.graceMs, spentMs), 2 * NETWORK.graceMs)
    this.cancelGrace ??= clock.after(graceMs, this.decide)
  }

  private stopGrace (): void {
    this.cancelGrace?.()
    this.cancelGrace = undefined
  }

  private askNewcomers (): void {
    const { book } = this.parts
    const { poll } = this.audience
    this.bookVersion = book.version
    this.ownersNamed = poll.named.size
    this.set = this.audience.replicaSet()
    poll.sum = sumOf(this.set)
    const others = [...poll.named].filter(peer => !isAway(peer) && !this.set.includes(peer))
    this.members = others.length === 0 ? this.set : [...this.set, ...others]
    const firstTurn = this.first != null && this.members.includes(this.first) ? this.asked.size : 0
    const newcomers = this.members
      .filter(peer => !this.asked.has(peer))
      .sort((a, b) => this.slownessOf(a) - this.slownessOf(b))
      .slice(0, NETWORK.maxPeersPerOperation - this.asked.size)
    if (firstTurn === 0) this.first = newcomers.at(0)
    // All are noted before any is asked, since asking can change the book and so lead back here.
    for (const peer of newcomers) this.asked.add(peer)
    newcomers.forEach((peer, index) => {
      this.question.ask(peer, poll, firstTurn + index)
        .then(answer => this.onAnswer(peer, answer), error => this.onFailure(peer, error))
    })
  }

  /** This node answers first, and a peer that has yet to be dialled last. */
  private slownessOf (peer: Peer): number {
    const { book } = this.parts
    if (peer === book.self) return 0
    return peer.state === 'up' ? 1 : 2
  }

  private onAnswer (peer: Peer, answer: T): void {
    this.answers.set(peer, answer)
    this.report('drs:replica:answered', { peer: peer.id })
    if (this.question.isFinal?.(answer) === true) {
      this.isAsking = false
      this.decide()
    }
    this.review()
  }

  private onFailure (peer: Peer, error: unknown): void {
    this.failures.set(peer, error)
    this.report('drs:replica:failed', { peer: peer.id, error })
    this.review()
  }

  private report (type: FanOutEvent['type'], detail: unknown): void {
    try {
      if (!this.isDecided) this.question.onProgress?.(new CustomEvent(type, { detail }) as FanOutEvent)
    } catch (error) {
      this.parts.log.error('a progress listener threw - %e', error)
    }
  }

  private readonly onAbort = (): void => {
    const { reason } = this.question.signal
    this.isAsking = false
    if (!hasCode(reason, 'ERR_TIMEOUT')) this.outcome.reject(reason)
    this.decide()
  }

  /** Gives the caller its tally. Requests that are still open go on in the background. */
  private readonly decide = (): void => {
    if (this.isDecided) return
    this.isDecided = true
    const { signal, waitFor } = this.question
    // Nobody is left to hear a further answer, unless the question is a write.
    if (waitFor === 'most') this.isAsking = false
    this.stopGrace()
    signal.removeEventListener('abort', this.onAbort)
    const { set, answers, failures, end, audience: { poll } } = this
    poll.isDecided = true
    this.outcome.resolve({ set, poll, answers: new Map(answers), failures: new Map(failures), finished: end.promise })
  }

  private finish (): void {
    const { book } = this.parts
    this.decide()
    book.listeners.delete(this.review)
    this.end.resolve()
  }
}
