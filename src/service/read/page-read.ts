import { NETWORK, SERVICE } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { unlessAborted } from '../../common/tasks.js'
import { isMajority } from '../../network/routing/majority.js'
import { malformed } from '../../network/wire/message.js'
import { writeRequest } from '../../network/wire/requests.js'
import { digestOfItems, hasRunOutSince } from '../items.js'
import { PageCheck } from './page-check.js'
import { weighRefused } from './refused.js'
import { Winners } from './winners.js'
import type { CheckedPage, PageCheckParts, SentPage } from './page-check.js'
import type { Refused } from './refused.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Tally } from '../../network/routing/fan-out.js'
import type { Certainty } from '../../network/routing/poll.js'
import type { Request, RequestOf } from '../../network/wire/requests.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot } from '../../record/verified.js'
import type { Operation } from '../operation.js'
import type { Testimony } from '../revoke/vetting.js'
import type { Uses } from '../shared.js'

export interface PageReadParts extends Uses<'clock' | 'onError' | 'router' | 'signal'>, PageCheckParts {}

/** What one replica holds in a page of slots. */
export interface View extends CheckedPage {
  /** The page's last slot, when more follow. */
  last?: Slot
}

/** A page, or only its digest. */
interface Reply extends SentPage {
  digest?: string
}

function earliestEnd (pages: Iterable<{ last?: Slot }>): Slot | undefined {
  const ends = [...pages].map(({ last }) => last).filter(last => last != null)
  return ends.sort().at(0)
}

/** That of a whole page is worked out only when it is needed. */
function digestOf (reply: Reply): string {
  reply.digest ??= digestOfItems(reply.items ?? [], reply.last != null)
  return reply.digest
}

/**
 * Reads one page of a key from its replicas and this node's own store. One replica sends the page, a second does
 * if it is small, and the rest send only its digest. Those whose digest differs are then asked for theirs.
 */
export class PageRead {
  readonly winners = new Winners()
  readonly views = new Map<Peer, View>()
  /** The replica set. */
  set: Peer[] = []
  /** The replicas that have left out tombstones and markers. */
  readonly omitters = new Set<Peer>()
  private readonly startedAt: number
  private readonly check: PageCheck
  private readonly wholePage: Request<'fetch'>
  private readonly verified: Array<{ reply: Reply, view: View }> = []
  private replies?: Promise<Map<Peer, Reply>>
  private tally?: Tally<Reply>
  private hasLostFollowUp = false

  constructor (
    private readonly parts: PageReadParts,
    private readonly key: RecordKey,
    private readonly request: RequestOf<'fetch'>,
    private readonly operation: Operation,
    private readonly asksForOwners = false
  ) {
    this.startedAt = parts.clock.now()
    this.check = new PageCheck(parts, key, this.winners)
    this.wholePage = writeRequest('fetch', request)
  }

  /** Where the page ends: the point up to which every replica has spoken. Undefined on the last page. */
  get last (): Slot | undefined {
    return earliestEnd(this.views.values())
  }

  get certainty (): Certainty {
    return this.certaintyOf(peer => this.views.has(peer))
  }

  get testimony (): Testimony {
    const { set, views } = this
    return {
      copiesIn: slot => new Map([...views].map(([peer, { copies }]) => [peer, copies.get(slot)])),
      isSureOf: counts => this.certaintyOf(counts) === 'sure',
      isComplete: set.every(peer => views.has(peer))
    }
  }

  get refused (): Refused[] {
    return weighRefused(this.views, this.set, this.winners)
  }

  /** Why the replicas that were asked failed. */
  get failures (): unknown[] {
    return [...this.tally?.failures.values() ?? []]
  }

  /** Whether a replica has answered. This node alone counts only if it has no peers to miss. */
  get isAnswered (): boolean {
    const { book, router } = this.parts
    if (router.isCutOff(this.set)) return false
    const others = this.set.filter(peer => peer !== book.self)
    const witnesses = others.length > 0 ? others : this.set
    return witnesses.some(peer => this.views.has(peer))
  }

  /** Whether too many replicas showed that they hold something else, and then fell silent before saying what. */
  get isInDoubt (): boolean {
    return this.hasLostFollowUp && !isMajority(this.set, peer => this.views.has(peer))
  }

  /** Whether the read was so slow that a record's life seems to have run out during it. */
  get hasOutlastedRecord (): boolean {
    const now = this.parts.clock.now()
    if (now - this.startedAt < SERVICE.slowReadMs) return false
    return [...this.winners.values()].some(copy => hasRunOutSince(this.startedAt, copy, now))
  }

  /** Asks the replicas, once. Resolves with where the page will end if none of them has lied. */
  async gather (): Promise<Slot | undefined> {
    const replies = await this.askOnce()
    return earliestEnd(replies.values())
  }

  /** Verifies the pages that came, and fetches those that only a differing digest stands for. */
  async run (): Promise<this> {
    const peersByDigest = new Map<string, Peer[]>()
    for (const [peer, reply] of await this.askOnce()) {
      if (reply.digest == null) await this.take(peer, reply)
      else peersByDigest.set(reply.digest, [...peersByDigest.get(reply.digest) ?? [], peer])
    }
    const followUps = []
    for (const [digest, peers] of peersByDigest) {
      if (!this.shareView(digest, peers)) followUps.push(this.fetchBehind(digest, peers))
    }
    if (followUps.length > 0) await this.untilDeadline(followUps)
    return this
  }

  /**
   * Asks each of `peers` what it holds in those of the slots that it did not return, since it may have left out a
   * deletion, or a newer record that does not match. A replica that does not say loses its view.
   */
  async confirm (slots: Slot[], peers: Iterable<Peer>): Promise<void> {
    const unconfirmed = new Set([...peers].filter(peer => this.views.has(peer)))
    await this.untilDeadline([...unconfirmed].map(async peer => {
      const { copies } = this.views.get(peer) as View
      const leftOut = slots.filter(slot => !copies.has(slot)).sort()
      const hasSaid = await this.fetchSlots(peer, leftOut).catch(error => this.noteFailure(error))
      if (hasSaid === true) unconfirmed.delete(peer)
    }))
    for (const peer of unconfirmed) this.views.delete(peer)
  }

  private certaintyOf (counts: (peer: Peer) => boolean): Certainty {
    return this.tally == null ? 'futile' : this.parts.router.certaintyOf(this.tally, counts)
  }

  private askOnce (): Promise<Map<Peer, Reply>> {
    this.replies ??= this.askAll()
    return this.replies
  }

  private async askAll (): Promise<Map<Peer, Reply>> {
    const { book: { self }, onError, router } = this.parts
    const { signal, onProgress } = this.operation
    const pageIfSmall = Object.assign(writeRequest('fetch', { most: NETWORK.spareCopyBytes }), this.wholePage)
    const digestOnly = Object.assign(writeRequest('fetch', { most: 0 }), this.wholePage)
    const requestFor = (peer: Peer, turn: number): Request<'fetch'> => {
      if (peer === self || turn === 0) return this.wholePage
      return turn === 1 ? pageIfSmall : digestOnly
    }
    const tally = this.tally = await router.fanOut<Reply>(this.key, {
      ask: (peer, poll, turn) => this.fetch(peer, requestFor(peer, turn), poll),
      asksForOwners: this.asksForOwners,
      leavesNoTrace: true,
      waitFor: 'most',
      signal,
      onProgress
    })
    this.set = tally.set
    const answers = new Map(tally.answers)
    // A node that is no replica may still hold what it wrote or pinned.
    if (!answers.has(self)) await this.fetch(self, this.wholePage).then(reply => answers.set(self, reply), onError)
    return answers
  }

  private async fetch (peer: Peer, request: Request<'fetch'>, poll = this.tally?.poll): Promise<Reply> {
    const { book, clock, offenders, router, signal: stopped } = this.parts
    // This node's own store answers even after the deadline.
    const signal = peer === book.self ? stopped : this.operation.signal
    const askedAt = clock.now()
    try {
      const { items, digest, last, partial } = await router.ask(peer, this.key, request, signal, poll)
      if (partial === true) this.omitters.add(peer)
      if (items != null) return { items, last, askedAt }
      const allowsDigest = request.most !== undefined
      if (allowsDigest && digest != null) return { digest, last, askedAt }
      throw malformed(allowsDigest ? 'digest' : 'items')
    } catch (error) {
      offenders.blame(peer, error)
      throw error
    }
  }

  private async take (peer: Peer, reply: Reply): Promise<void> {
    const checked = await this.check.verify(peer, reply, this.request.after)
    // A forger has no say in where the page ends, and is not worth repairing.
    if (checked == null) return
    const view = { copies: checked.copies, refused: checked.refused, last: reply.last }
    this.views.set(peer, view)
    this.verified.push({ reply, view })
  }

  /** Gives `peers` the view that has been verified under this digest. Returns whether there is one. */
  private shareView (digest: string, peers: Peer[]): boolean {
    const known = this.verified.find(({ reply }) => digestOf(reply) === digest)
    if (known == null) return false
    for (const peer of peers) {
      if (!this.views.has(peer)) this.views.set(peer, known.view)
    }
    return true
  }

  /** Gets the page that `peers` all claim to have. */
  private async fetchBehind (digest: string, peers: Peer[]): Promise<void> {
    const fetchWhole = async (peer: Peer): Promise<void> =>
      this.fetch(peer, this.wholePage).then(async reply => this.take(peer, reply), error => this.noteFailure(error))
    const [first, ...rest] = peers
    await fetchWhole(first)
    // It failed or changed its story, and others who claim the same may be stalling too.
    if (!this.shareView(digest, peers)) await Promise.all(rest.map(fetchWhole))
  }

  /** Resolves with whether the replica gave an honest account of all of the sorted `slots`. */
  private async fetchSlots (peer: Peer, slots: Slot[]): Promise<boolean> {
    let left = slots
    while (left.length > 0) {
      const asked = left.slice(0, NETWORK.pageEntries)
      const reply = await this.fetch(peer, writeRequest('fetch', { slots: asked }))
      const checked = await this.check.verify(peer, reply)
      if (checked == null) return false
      this.widenView(peer, checked)
      // A page that claims to end before the first slot would get nowhere.
      const coveredUntil = reply.last != null && reply.last >= asked[0] ? reply.last : asked[asked.length - 1]
      left = left.filter(slot => slot > coveredUntil)
    }
    return true
  }

  /** With a view of its own, since those who shared it may hold something else in these slots. */
  private widenView (peer: Peer, more: CheckedPage): void {
    const view = this.views.get(peer)
    if (view == null) return
    const copies = new Map([...view.copies, ...more.copies])
    this.views.set(peer, { copies, refused: new Map([...view.refused, ...more.refused]), last: view.last })
  }

  private async untilDeadline (followUps: Array<Promise<void>>): Promise<void> {
    try {
      await unlessAborted(Promise.all(followUps), this.operation.signal)
    } catch (error) {
      if (!hasCode(error, 'ERR_TIMEOUT')) throw error
      this.noteFailure(error)
    }
  }

  private noteFailure (error: unknown): void {
    this.hasLostFollowUp ||= hasCode(error, 'ERR_TIMEOUT', 'ERR_UNREACHABLE')
  }
}
