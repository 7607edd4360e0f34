import { NETWORK } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { sumOf } from './keyspace.js'
import type { NetworkContext } from '../context.js'
import type { Peer } from '../peers/peer-book.js'
import type { ProgressOptions } from 'progress-events'

export interface Question<T> extends ProgressOptions {
  /** `sum` stands for the replica set as this node sees it. `turn` counts from 0, and the likeliest to answer soon come first. */
  ask(peer: Peer, sum: number, turn: number): Promise<T>
  /** An answer that settles the matter alone. */
  isFinal?(answer: T): boolean
  /** How long to wait for the rest once a majority has answered: not at all, briefly, or until each has or has failed. */
  waitFor: 'majority' | 'most' | 'all'
  /** If its reason is `ERR_TIMEOUT`, the tally so far is the result. Any other reason is thrown. */
  signal: AbortSignal
}

export interface Tally<T> {
  /** The replica set, nearest first. It follows what the operation learns. */
  set: Peer[]
  answers: Map<Peer, T>
  failures: Map<Peer, unknown>
  /** Resolves when the requests that were left in the background have ended too. */
  finished: Promise<void>
}

export function majorityOf (set: unknown[]): number {
  return Math.floor(set.length / 2) + 1
}

export function hasMajorityOf (set: Peer[], answers: ReadonlyMap<Peer, unknown>): boolean {
  return set.reduce((count, peer) => count + Number(answers.has(peer)), 0) >= majorityOf(set)
}

/** Asks each member of a replica set, and each peer that joins the set as hints arrive and members fail. */
export class FanOut<T> {
  private readonly outcome = Promise.withResolvers<Tally<T>>()
  private readonly end = Promise.withResolvers<void>()
  private readonly tally: Tally<T> = { set: [], answers: new Map(), failures: new Map(), finished: this.end.promise }
  private readonly asked = new Set<Peer>()
  private readonly startedAt: number
  private bookVersion = -1
  private isDecided = false
  private isAsking = true
  private cancelGrace?: () => void

  constructor (
    private readonly context: NetworkContext,
    private readonly replicaSet: () => Peer[],
    private readonly isEnough: (set: Peer[]) => boolean,
    private readonly question: Question<T>
  ) {
    this.startedAt = context.clock.now()
  }

  async run (): Promise<Tally<T>> {
    this.question.signal.addEventListener('abort', this.onAbort)
    this.context.book.listeners.add(this.review)
    if (this.question.signal.aborted) this.onAbort()
    this.review()
    return this.outcome.promise
  }

  private readonly review = (): void => {
    const { tally, asked } = this
    if (this.isAsking && this.bookVersion !== this.context.book.version) this.askNewcomers()
    const isWaiting = (peer: Peer): boolean => asked.has(peer) && !tally.answers.has(peer) && !tally.failures.has(peer)

    if (asked.size === tally.answers.size + tally.failures.size) {
      this.decide()
      this.context.book.listeners.delete(this.review)
      this.end.resolve()
    } else if (this.isDecided || !this.isEnough(tally.set)) {
      // Without enough, a peer that has merely fallen silent is still worth waiting for.
    } else if (!tally.set.some(isWaiting)) {
      this.decide()
    } else if (!hasMajorityOf(tally.set, tally.answers)) {
      this.cancelGrace?.()
      this.cancelGrace = undefined
    } else if (this.question.waitFor === 'majority') {
      this.decide()
    } else if (this.question.waitFor === 'most') {
      const { clock } = this.context
      // On slow links the stragglers are further behind.
      this.cancelGrace ??= clock.after(Math.min(Math.max(NETWORK.graceMs, clock.now() - this.startedAt), 2 * NETWORK.graceMs), this.decide)
    }
  }

  private askNewcomers (): void {
    const { book } = this.context
    this.bookVersion = book.version
    const set = this.tally.set = this.replicaSet()
    const sum = sumOf(set)
    const firstTurn = this.asked.size
    const readiness = (peer: Peer): number => peer === book.self ? 0 : peer.state === 'up' ? 1 : 2
    const newcomers = set.filter(peer => !this.asked.has(peer)).sort((a, b) => readiness(a) - readiness(b)).slice(0, NETWORK.maxPeersPerOperation - firstTurn)
    // All are noted before any is asked, since asking can change the book and so lead back here.
    for (const peer of newcomers) this.asked.add(peer)
    newcomers.forEach((peer, index) => {
      this.question.ask(peer, sum, firstTurn + index).then(answer => this.onAnswer(peer, answer), error => this.onFailure(peer, error))
    })
  }

  private onAnswer (peer: Peer, answer: T): void {
    this.tally.answers.set(peer, answer)
    this.report('drs:replica:answered', { peer: peer.id })
    if (this.question.isFinal?.(answer) === true) {
      this.isAsking = false
      this.decide()
    }
    this.review()
  }

  private onFailure (peer: Peer, error: unknown): void {
    this.tally.failures.set(peer, error)
    this.report('drs:replica:failed', { peer: peer.id, error })
    this.review()
  }

  private report (type: string, detail: unknown): void {
    try {
      if (!this.isDecided) this.question.onProgress?.(new CustomEvent(type, { detail }))
    } catch (error) {
      this.context.log.error('a progress listener threw - %e', error)
    }
  }

  private readonly onAbort = (): void => {
    const { reason } = this.question.signal
    this.isAsking = false
    if (!hasCode(reason, 'ERR_TIMEOUT')) this.outcome.reject(reason)
    this.decide()
  }

  private readonly decide = (): void => {
    if (this.isDecided) return
    this.isDecided = true
    // Nobody is left to hear a further answer, unless the question is a write.
    if (this.question.waitFor === 'most') this.isAsking = false
    this.cancelGrace?.()
    this.question.signal.removeEventListener('abort', this.onAbort)
    const { set, answers, failures, finished } = this.tally
    this.outcome.resolve({ set, answers: new Map(answers), failures: new Map(failures), finished })
  }
}
