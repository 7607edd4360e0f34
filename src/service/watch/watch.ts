import { isVisible } from '../../record/result.js'
import type { Context } from '../context.js'
import type { WatchEvent, WatchOptions } from '../interface.js'
import type { Presenter } from '../read/presenter.js'
import type { Follower, Tracker } from './feed.js'
import type { Trackers } from './feeds.js'
import type { RecordKey } from '../../record/key.js'
import type { Matcher } from '../../record/query.js'
import type { DrsRecord } from '../../record/result.js'
import type { Slot } from '../../record/verified.js'

/**
 * One consumer's view of a tracked key. It notes only which slots have changed, and works out each event when it is
 * asked for, so that a slow consumer costs no more than the key has slots.
 */
export class Watch implements AsyncIterableIterator<WatchEvent>, Follower {
  private readonly changed = new Set<Slot>()
  private readonly reported = new Map<Slot, { identity: string, record: DrsRecord }>()
  private tracker?: Tracker
  private wakeUp?: () => void
  private queue: Promise<unknown> = Promise.resolve()
  private hasEnded = false
  private hasCaughtUp = false

  constructor (
    private readonly context: Context,
    private readonly trackers: Trackers,
    private readonly key: RecordKey,
    private readonly matcher: Matcher,
    private readonly presenter: Presenter,
    private readonly options: WatchOptions
  ) {}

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

  onChange (slot: Slot): void {
    this.changed.add(slot)
    this.wakeUp?.()
  }

  onRead (): void {
    this.wakeUp?.()
  }

  private async nextEvent (): Promise<IteratorResult<WatchEvent>> {
    for (;;) {
      this.options.signal?.throwIfAborted()
      if (this.hasEnded || this.context.signal.aborted) return this.return()
      const tracker = this.tracker ?? this.begin()
      // Until the replicas have been read, this node's own copy might be an old one.
      for (const slot of tracker.isCaughtUp ? this.changed : []) {
        this.changed.delete(slot)
        const value = await this.eventFor(tracker, slot)
        if (value != null) return { done: false, value }
      }
      if (tracker.isCaughtUp && this.changed.size > 0) continue
      if (tracker.isCaughtUp && !this.hasCaughtUp) {
        this.hasCaughtUp = true
        this.options.onCaughtUp?.()
      } else if (!this.hasEnded) {
        await new Promise<void>(resolve => { this.wakeUp = resolve })
      }
    }
  }

  private begin (): Tracker {
    this.tracker = this.trackers.follow(this.key, this)
    for (const { record } of this.tracker.winners.values()) this.changed.add(record.slot)
    this.options.signal?.addEventListener('abort', this.end)
    this.context.signal.addEventListener('abort', this.end)
    return this.tracker
  }

  private readonly end = (): void => {
    this.hasEnded = true
    this.options.signal?.removeEventListener('abort', this.end)
    this.context.signal.removeEventListener('abort', this.end)
    if (this.tracker != null && !this.context.signal.aborted) this.trackers.unfollow(this.tracker, this)
    this.changed.clear()
    this.reported.clear()
    this.wakeUp?.()
  }

  private async eventFor ({ winners }: Tracker, slot: Slot): Promise<WatchEvent | undefined> {
    const held = winners.get(slot)
    const last = this.reported.get(slot)
    if (held != null && this.presenter.shows(held)) {
      if (last?.identity === held.record.identity) return undefined
      const record = await this.presenter.present(held)
      if (this.matcher.matches(record)) {
        this.reported.set(slot, { identity: held.record.identity, record })
        return { type: last == null ? 'add' : 'update', record }
      }
    }
    if (last == null) return undefined
    this.reported.delete(slot)
    const type = held?.record.isTombstone === true ? 'delete' : held != null && isVisible(held, this.context.clock.now()) ? 'unmatch' : 'expire'
    return { type, record: last.record }
  }
}
