import { unreadableError } from '../../common/errors.js'
import { isBelow } from '../../record/key.js'
import { Matcher } from '../../record/query.js'
import { isVisible } from '../../record/result.js'
import { isRenewal } from '../../record/verified.js'
import { advise } from '../advice.js'
import { isStrictIn } from '../operation.js'
import { adviceOnFilters } from '../read/advice.js'
import { Presenter } from '../read/presenter.js'
import type { Feed, Follower } from './feed.js'
import type { Feeds } from './feeds.js'
import type { RecordKey } from '../../record/key.js'
import type { DrsRecord } from '../../record/result.js'
import type { Slot, VerifiedRecord } from '../../record/verified.js'
import type { WatchEvent, WatchOptions } from '../interface.js'
import type { Copy } from '../items.js'
import type { Refused } from '../read/refused.js'
import type { Revocations } from '../revoke/revocations.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'clock' | 'health' | 'limits' | 'ownKeys' | 'signal'> {
  feeds: Feeds
  revocations: Revocations
}

/**
 * One consumer's view of a followed key. It notes only which slots have changed, and works out each event when it is
 * asked for, so that a slow consumer costs no more than the key has slots.
 */
export class Watch implements AsyncIterableIterator<WatchEvent>, Follower {
  private readonly matcher: Matcher
  private readonly presenter: Presenter
  private readonly changed = new Set<Slot>()
  private readonly reported = new Map<Slot, { verified: VerifiedRecord, record: DrsRecord }>()
  private feed?: Feed
  /** The slot whose event is being worked out. */
  private telling?: Slot
  private refused?: Refused
  private wakeUp?: () => void
  private queue: Promise<unknown> = Promise.resolve()
  private hasEnded = false
  private hasCaughtUp = false
  private isStale = false
  private readonly isStrict: boolean
  /** The feed's first read that began after this watch did. */
  private firstRead = 0
  /** Those of the changed slots that were written since this watch began, and may be told without the owners. */
  private readonly written = new Set<Slot>()

  constructor (
    private readonly parts: Parts,
    private readonly key: RecordKey,
    private readonly options: WatchOptions,
    private readonly adviceIfEmpty?: string
  ) {
    this.isStrict = isStrictIn(options)
    this.matcher = new Matcher(options)
    this.presenter = new Presenter(parts, options, parts.ownKeys)
  }

  [Symbol.asyncIterator] (): this {
    return this
  }

  async next (): Promise<IteratorResult<WatchEvent>> {
    const result = this.queue.then(async () => this.nextEvent()).catch(error => {
      this.end()
      throw error
    })
    this.queue = result.catch(() => {})
    return result
  }

  /** Unlike a generator's, this also ends a `next` that is waiting. */
  async return (): Promise<IteratorResult<WatchEvent>> {
    this.end()
    return { done: true, value: undefined }
  }

  onChange (slot: Slot, isSurmised: boolean): void {
    const held = this.feed?.slots.get(slot)
    const hasComeAndGone = held != null && !this.presenter.shows(held) && !this.reported.has(slot)
    if (hasComeAndGone && slot !== this.telling) {
      this.changed.delete(slot)
      this.written.delete(slot)
      return
    }
    this.changed.add(slot)
    if (!isSurmised) this.written.add(slot)
    this.wakeUp?.()
  }

  onRead (): void {
    this.wakeUp?.()
  }

  onDoubtChanged (): void {
    this.wakeUp?.()
  }

  onRefused (refused: Refused): void {
    const { head } = refused
    const isOutside = head != null && (!this.presenter.isSignerWanted(head) || !isBelow(head.id, this.matcher.prefix))
    if (!isOutside) this.refused ??= refused
    this.wakeUp?.()
  }

  private async nextEvent (): Promise<IteratorResult<WatchEvent>> {
    const { signal: stopped } = this.parts
    for (;;) {
      this.options.signal?.throwIfAborted()
      if (this.hasEnded || stopped.aborted) return this.return()
      if (this.refused != null) throw unreadableError(this.refused.error)
      if (this.isStrict && this.feed == null) this.parts.health.checkStrict()
      const feed = this.feed ?? this.begin()
      if (this.hasCaughtUp && !feed.isSure) this.noteStale(true)
      const [slot] = this.slotsToTell(feed)
      if (slot != null) {
        this.changed.delete(slot)
        this.written.delete(slot)
        this.telling = slot
        const value = await this.eventFor(feed, slot)
        this.telling = undefined
        if (value != null) return { done: false, value }
      } else if (!this.hasCaughtUp && this.mayCatchUp(feed)) {
        this.hasCaughtUp = true
        const isUnconfirmed = feed.reads.sure < this.firstRead || feed.grants.isInDoubt
        if (isUnconfirmed) this.options.onProgress?.(new CustomEvent('drs:unconfirmed') as never)
        if (this.reported.size === 0) this.adviseOnSilence(feed)
        this.noteStale(!feed.isSure)
        this.options.onCaughtUp?.()
      } else if (this.isStale && feed.isSure) {
        this.noteStale(false)
      } else if (!this.hasEnded) {
        await new Promise<void>(resolve => { this.wakeUp = resolve })
      }
    }
  }

  private noteStale (isStale: boolean): void {
    if (isStale === this.isStale) return
    this.isStale = isStale
    this.options.onStale?.(isStale)
  }

  private adviseOnSilence ({ slots }: Feed): void {
    const held = slots.all()
    const now = this.parts.clock.now()
    advise(this.options, held.length === 0 ? this.adviceIfEmpty : adviceOnFilters(this.matcher, held, now))
  }

  /** Once the owners have been away for too long to wait for, the survivors' word has to do. */
  private mayCatchUp ({ certainty, grants, reads }: Feed): boolean {
    if (this.isStrict && grants.isInDoubt) return false
    const isAbandoned = certainty === 'abandoned' && reads.ended >= this.firstRead
    return reads.sure >= this.firstRead || (isAbandoned && !this.isStrict)
  }

  /** Until the owners have been read, what the feed has may be old. While they cannot be, new writes are passed on. */
  private slotsToTell (feed: Feed): Iterable<Slot> {
    if (feed.reads.ended < this.firstRead) return []
    const isAbreast = this.hasCaughtUp || this.mayCatchUp(feed)
    const awaitsOwners = this.isStrict && !feed.isSure
    return isAbreast && !awaitsOwners ? this.changed : this.written
  }

  private begin (): Feed {
    const { feeds, signal: stopped } = this.parts
    const feed = this.feed = feeds.follow(this.key, this)
    this.firstRead = feed.readAfresh()
    for (const { record } of feed.slots.all()) this.changed.add(record.slot)
    this.options.signal?.addEventListener('abort', this.end)
    stopped.addEventListener('abort', this.end)
    return feed
  }

  private readonly end = (): void => {
    const { feeds, signal: stopped } = this.parts
    this.hasEnded = true
    this.options.signal?.removeEventListener('abort', this.end)
    stopped.removeEventListener('abort', this.end)
    if (this.feed != null && !stopped.aborted) feeds.unfollow(this.feed, this)
    this.changed.clear()
    this.written.clear()
    this.reported.clear()
    this.wakeUp?.()
  }

  private async eventFor ({ slots, certainty, grants }: Feed, slot: Slot): Promise<WatchEvent | undefined> {
    const held = slots.get(slot)
    const last = this.reported.get(slot)
    if (held != null && this.presenter.shows(held)) {
      if (last?.verified.identity === held.record.identity) return undefined
      const isSure = certainty === 'sure' && !grants.castDoubtOn(held.record)
      const record = await this.presenter.present(isSure ? held : { ...held, unconfirmed: true })
      if (this.matcher.matches(record)) {
        this.reported.set(slot, { verified: held.record, record })
        if (last == null) return { type: 'add', record }
        if (!isRenewal(held.record, last.verified)) return { type: 'update', record }
        return this.options.changes === true ? undefined : { type: 'update', record, renewal: true }
      }
    }
    if (last == null) return undefined
    this.reported.delete(slot)
    return { type: this.causeOfRemoval(held), record: last.record }
  }

  private causeOfRemoval (held: Copy | undefined): WatchEvent['type'] {
    if (held == null) return 'expire'
    if (held.record.isTombstone || this.parts.revocations.isWithdrawn(held.record)) return 'delete'
    return isVisible(held, this.parts.clock.now()) ? 'unmatch' : 'expire'
  }
}
