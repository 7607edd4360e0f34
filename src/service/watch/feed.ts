import { elapsedMs } from '../../common/clock.js'
import { NETWORK, SERVICE } from '../../common/defaults.js'
import { DrsError, hasCode, isOwnShortcoming } from '../../common/errors.js'
import { Routine } from '../../common/tasks.js'
import { isAway } from '../../network/peers/absence.js'
import { pointOf } from '../../network/peers/peer-book.js'
import { writeRequest } from '../../network/wire/requests.js'
import { isLive, isVisible } from '../../record/result.js'
import { compareRecords, outranksAcrossGrants } from '../../record/verified.js'
import { copyOf } from '../items.js'
import { leastCertain } from '../read/reading.js'
import { FollowedGrants } from '../revoke/followed-grants.js'
import { asMarker } from '../revoke/vetting.js'
import { LiveSlots } from './live-slots.js'
import { PushProofs } from './push-proofs.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Certainty, Poll } from '../../network/routing/poll.js'
import type { Item } from '../../network/wire/shapes.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot, VerifiedRecord } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Part } from '../read/part.js'
import type { Reader } from '../read/reader.js'
import type { Refused } from '../read/refused.js'
import type { FollowedGrantsParts } from '../revoke/followed-grants.js'
import type { Uses } from '../shared.js'

export interface FeedParts extends FollowedGrantsParts,
  Uses<'book' | 'clock' | 'limits' | 'log' | 'operations' | 'pauses' | 'policy' | 'router' | 'signal'> {
  reader: Reader
}

export interface Follower {
  /**
   * The slot's winner has changed, has gained life, or has come into or gone out of view. `isSurmised` says that
   * this comes from a read that had to do without the owners.
   */
  onChange(slot: Slot, isSurmised: boolean): void
  /** A refresh has ended, well or badly. The first has a full read in it, and one follows at least every 30 s. */
  onRead?(): void
  /** The grants of the key's records have come into doubt, or out of it. */
  onDoubtChanged?(): void
  /** The key has a record that this node cannot take. */
  onRefused?(refused: Refused): void
}

// Gathers the changes of a moment into one refresh.
const PROMPT_MS = 20
// While replicas are away, since they seldom return at once.
const SLOW_RETRY_MS = 5 * SERVICE.watchRetryMs

/** Follows one key: subscribes at its replicas, and reads it after each gap. */
export class Feed {
  readonly slots: LiveSlots
  readonly grants: FollowedGrants
  readonly followers = new Set<Follower>()
  /** Of the last read. Undefined until one has ended. */
  certainty?: Certainty
  /** The numbers of the last read to begin, of the last to end, and of the last that was sure. */
  readonly reads = { begun: 0, ended: 0, sure: 0 }
  private readonly subscribed = new Set<Peer>()
  private readonly controller = new AbortController()
  private readonly refreshing: Routine
  private needsRead = true
  private readAt = 0
  /** The last read met a page too large for this node's frames. That costs a stream, so the next is not hurried. */
  private isOversized = false
  private readonly proofs: PushProofs
  /** The number of the last read to have begun before a record of the key was withdrawn. */
  private readBeforeWithdrawal = 0

  constructor (private readonly parts: FeedParts, readonly key: RecordKey) {
    const { clock, log } = parts
    this.slots = new LiveSlots(parts, (slot, isSurmised) => {
      for (const follower of this.followers) follower.onChange(slot, isSurmised)
    })
    const { signal } = this.controller
    this.grants = new FollowedGrants(parts, this.slots, signal, {
      onDoubtChanged: () => this.followers.forEach(follower => follower.onDoubtChanged?.()),
      onContestSettled: () => this.doubtUntilRead('soon', PROMPT_MS)
    })
    this.refreshing = new Routine(clock, SERVICE.watchRefreshMs, async () => this.refresh(), error => {
      log('following a key failed - %e', error)
      this.refreshSoon(SERVICE.watchRetryMs)
    })
    this.proofs = new PushProofs(parts, {
      key,
      slots: this.slots,
      signal,
      offer: (copy, isSurmised) => this.offer(copy, isSurmised),
      onContender: record => this.grants.noteContender(record),
      onUnsure: certainty => this.doubtUntilRead(certainty),
      onFailure: () => this.readSoon()
    })
    this.refreshing.start(0)
  }

  /** Of the last read, and of the grants of the records. */
  get isSure (): boolean {
    return this.certainty === 'sure' && !this.grants.isInDoubt
  }

  async stop ({ unsubscribe }: { unsubscribe: boolean }): Promise<void> {
    this.controller.abort(new DrsError('ERR_NOT_STARTED', 'The watch has ended'))
    this.slots.stop()
    if (unsubscribe) this.subscribed.forEach(peer => this.unsubscribe(peer))
    await Promise.all([this.refreshing.stop(), this.proofs.stop(), this.grants.stop()])
  }

  /** Has the key read again, and gives the number that such a read will have at least. */
  readAfresh (): number {
    this.needsRead = true
    this.refreshing.soon(0)
    return this.reads.begun + 1
  }

  /** The replica set may have changed. */
  onPeersChanged (): void {
    const { book, router } = this.parts
    const isUnsubscribed = (peer: Peer): boolean => peer !== book.self && !this.subscribed.has(peer)
    const hasNewcomer = router.replicaSet(pointOf(this.key)).some(isUnsubscribed)
    // In a small network nobody takes the place of a replica that is away, and the majority may have gone with it.
    if (hasNewcomer || [...this.subscribed].some(isAway)) this.refreshSoon(PROMPT_MS)
  }

  onClosed (peer: Peer): void {
    if (this.subscribed.delete(peer)) this.refreshSoon(PROMPT_MS)
  }

  /** Takes the records out of view that have been withdrawn, if those can be under this key. */
  onWithdrawn (owner?: string): void {
    const { rule } = this.key
    if (owner != null && (rule.kind !== 'owned' || rule.owner !== owner)) return
    for (const copy of this.slots.all()) {
      if (copy.liveUntil === 0 || !this.parts.revocations.isWithdrawn(copy.record)) continue
      this.slots.forget(copy.record.slot)
      this.slots.offer(asMarker(copy))
      this.readBeforeWithdrawal = this.reads.begun
      // It may turn out to have replaced nothing.
      if (copy.record.isDelegated) this.readSoon()
    }
  }

  async onItem (item: Item): Promise<void> {
    const { clock, pauses, policy, revocations } = this.parts
    const receivedAt = clock.now()
    const mayBeOld = pauses.hasOneJustEnded
    let copy: Copy
    try {
      copy = copyOf(await policy.admit(item[0], this.key), item, receivedAt)
    } catch (error) {
      // A read will show whether it is more than one server's word.
      if (isOwnShortcoming(error)) return this.readSoon()
      throw error
    }
    const { slot, isTombstone, ttlMs } = copy.record
    if (mayBeOld && ttlMs !== Infinity) return this.readSoon(PROMPT_MS)
    if (this.isDoubtfulMarker(copy)) return this.readSoon()
    const validity = revocations.known(copy.record)
    if (validity === 'withdrawn') return this.onPushOfWithdrawn(copy)
    const held = this.slots.get(slot)
    // The server may have found that the delegate's record is withdrawn and outvoted.
    if (this.delegatedAbove(copy) != null) this.readSoon()
    const isNews = held == null && !isTombstone
    if (validity === 'valid' && (!isNews || !this.slots.isPartial)) return this.offer(copy, false)
    if (this.proofs.isFull) return this.readSoon()
    this.proofs.add(copy)
  }

  /** Only a read can tell whether it has replaced what is in view. */
  private onPushOfWithdrawn ({ record }: Copy): void {
    const held = this.slots.get(record.slot)
    if (held != null && held.liveUntil > 0 && compareRecords(record, held.record) > 0) this.readSoon()
  }

  /** A record may have been withdrawn since the read that gave it. */
  private offer (copy: Copy, isSurmised: boolean): void {
    this.grants.note(copy)
    const { record, liveUntil, guardUntil, unconfirmed } = copy
    const plain = { record, liveUntil, guardUntil }
    const isWithdrawn = this.parts.revocations.isWithdrawn(record)
    this.slots.offer(isWithdrawn ? asMarker(plain) : plain, isSurmised || unconfirmed === true)
  }

  /** Whether a sure read, in giving this copy, shows that the withdrawn record in its slot is outvoted. */
  private outvotesHeld (copy: Copy): boolean {
    const held = this.delegatedAbove(copy)
    return held != null && this.reads.begun > this.readBeforeWithdrawal && this.parts.revocations.isWithdrawn(held)
  }

  /** The slot's record, if it outranks the copy under a grant that the copy does not share. */
  private delegatedAbove ({ record }: Copy): VerifiedRecord | undefined {
    const held = this.slots.get(record.slot)?.record
    return held?.isDelegated === true && outranksAcrossGrants(held, record) ? held : undefined
  }

  private doubtUntilRead (certainty: Certainty, delayMs?: number): void {
    this.certainty = certainty
    this.readSoon(delayMs)
  }

  private readSoon (delayMs: number = SERVICE.watchRetryMs): void {
    this.needsRead = true
    this.refreshSoon(delayMs)
  }

  private refreshSoon (delayMs: number): void {
    if (!this.isOversized) this.refreshing.soon(delayMs)
  }

  /**
   * A server may hold as a marker what is alive on the owners, as when a released replica has shown it the record
   * without its life. So one server's word does not take a slot out of view.
   */
  private isDoubtfulMarker (copy: Copy): boolean {
    const { record } = copy
    const now = this.parts.clock.now()
    const shown = this.slots.get(record.slot)
    if (shown == null || record.isTombstone || isLive(copy, now)) return false
    return isVisible(shown, now) && compareRecords(record, shown.record) > 0
  }

  /** Subscribing comes before reading, so that no change can fall between the two. */
  private async refresh (): Promise<void> {
    try {
      await this.subscribeAtReplicas()
      const isRereadDue = elapsedMs(this.parts.clock, this.readAt) >= SERVICE.watchRereadMs
      if (this.needsRead || isRereadDue) await this.read()
    } catch (error) {
      this.needsRead = true
      this.noteRead('futile')
      this.isOversized = hasCode(error, 'ERR_FRAME_TOO_LARGE')
      const refused = { error: (error as Error).cause as DrsError, isLive: true }
      if (this.isOversized) this.followers.forEach(follower => follower.onRefused?.(refused))
      throw error
    } finally {
      this.followers.forEach(follower => follower.onRead?.())
    }
  }

  private async subscribeAtReplicas (): Promise<void> {
    const { book, operations, router } = this.parts
    const options = { signal: this.controller.signal }
    const tally = await operations.run(options, async ({ signal }) => router.fanOut(this.key, {
      // This node's own changes come straight from its store.
      ask: async (peer, poll) =>
        peer === book.self ? router.askSelf(this.key, poll, async () => {}) : this.subscribe(peer, poll, signal),
      waitFor: 'most',
      signal
    }))
    const { set, answers } = tally
    for (const peer of this.subscribed) {
      if (!set.includes(peer)) this.unsubscribe(peer)
    }
    const hasAnswered = (peer: Peer): boolean => answers.has(peer)
    if (!set.every(hasAnswered)) this.refreshing.soon(SLOW_RETRY_MS)
    // Without a majority of subscriptions a write could pass unheard, so the key is polled instead.
    if (router.certaintyOf(tally, hasAnswered) === 'sure') return
    this.needsRead = true
    this.refreshing.soon(SLOW_RETRY_MS)
  }

  private async read (): Promise<void> {
    this.needsRead = false
    this.reads.begun++
    const unseen = new Set(this.slots.occupied())
    let certainty = await this.readPart({ maxDead: SERVICE.followedDeletions }, 'sure', unseen)
    // What was there, and is not now, may be among the deletions that were left out.
    const missing = this.slots.isPartial ? [...unseen] : []
    while (missing.length > 0) {
      certainty = await this.readPart({ slots: missing.splice(0, NETWORK.pageEntries) }, certainty, unseen)
    }
    this.readAt = this.parts.clock.now()
    this.isOversized = false
    this.noteRead(certainty)
    if (certainty === 'sure') return
    this.needsRead = true
    this.refreshing.soon(certainty === 'abandoned' ? SLOW_RETRY_MS : SERVICE.watchRetryMs)
  }

  private async readPart (part: Part, certaintySoFar: Certainty, unseen: Set<Slot>): Promise<Certainty> {
    let certainty = certaintySoFar
    for await (const page of this.parts.reader.pages(this.key, part, { signal: this.controller.signal }, 'brief')) {
      certainty = leastCertain(certainty, page.certainty)
      if (certainty !== 'sure') this.certainty = certainty
      this.slots.isPartial ||= page.isPartial
      // What few servers have said may be old, and this node's own copy oldest of all.
      if (certainty !== 'sure' && certainty !== 'abandoned') continue
      for (const refused of page.refused) this.followers.forEach(follower => follower.onRefused?.(refused))
      const rivals = page.copies.map(copy => this.delegatedAbove(copy)).filter(record => record != null)
      if (rivals.length > 0) await this.parts.revocations.learn(rivals, this.controller.signal)
      for (const copy of page.copies) {
        unseen.delete(copy.record.slot)
        if (certainty === 'sure' && this.outvotesHeld(copy)) this.slots.forget(copy.record.slot)
        this.offer(copy, certainty === 'abandoned')
      }
    }
    return certainty
  }

  private noteRead (certainty: Certainty): void {
    this.certainty = certainty
    this.reads.ended = this.reads.begun
    if (certainty === 'sure') this.reads.sure = this.reads.begun
  }

  private async subscribe (peer: Peer, poll: Poll, signal: AbortSignal): Promise<void> {
    const { renewed } = await this.parts.router.ask(peer, this.key, writeRequest('watch', {}), signal, poll)
    const mayHaveMissedChanges = renewed !== true || !this.subscribed.has(peer)
    if (mayHaveMissedChanges) this.readSoon()
    this.subscribed.add(peer)
  }

  private unsubscribe (peer: Peer): void {
    const { router, signal: stopped } = this.parts
    this.subscribed.delete(peer)
    // A subscription that is not ended lapses by itself.
    if (peer.state === 'up') router.ask(peer, this.key, writeRequest('unwatch', {}), stopped).catch(() => {})
  }
}
