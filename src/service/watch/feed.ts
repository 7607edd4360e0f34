import { elapsedMs } from '../../common/clock.js'
import { SERVICE } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { Routine } from '../../common/tasks.js'
import { pointOf } from '../../network/peers/peer-book.js'
import { writeRequest } from '../../network/wire/requests.js'
import { isLive, isVisible } from '../../record/result.js'
import { compareRecords } from '../../record/verified.js'
import { copyOf } from '../items.js'
import { leastCertain } from '../read/reading.js'
import { LiveSlots } from './live-slots.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Certainty, Poll } from '../../network/routing/poll.js'
import type { Item } from '../../network/wire/shapes.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Reader } from '../read/reader.js'
import type { Uses } from '../shared.js'

export interface FeedParts
  extends Uses<'book' | 'clock' | 'limits' | 'log' | 'operations' | 'policy' | 'router' | 'signal'> {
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
}

// Gathers the changes of a moment into one refresh.
const PROMPT_MS = 20

/** Follows one key: subscribes at its replicas, and reads it after each gap. */
export class Feed {
  readonly slots: LiveSlots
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
  private isSurmising = false

  constructor (private readonly parts: FeedParts, readonly key: RecordKey) {
    const { clock, log } = parts
    this.slots = new LiveSlots(parts, slot => {
      for (const follower of this.followers) follower.onChange(slot, this.isSurmising)
    })
    this.refreshing = new Routine(clock, SERVICE.watchRefreshMs, async () => this.refresh(), error => {
      log('following a key failed - %e', error)
      this.refreshing.soon(SERVICE.watchRetryMs)
    })
    this.refreshing.start(0)
  }

  async stop ({ unsubscribe }: { unsubscribe: boolean }): Promise<void> {
    this.controller.abort(new DrsError('ERR_NOT_STARTED', 'The watch has ended'))
    this.slots.stop()
    if (unsubscribe) this.subscribed.forEach(peer => this.unsubscribe(peer))
    await this.refreshing.stop()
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
    if (router.replicaSet(pointOf(this.key)).some(isUnsubscribed)) this.refreshing.soon(PROMPT_MS)
  }

  onClosed (peer: Peer): void {
    if (this.subscribed.delete(peer)) this.refreshing.soon(PROMPT_MS)
  }

  async onItem (item: Item): Promise<void> {
    const { clock, policy } = this.parts
    const receivedAt = clock.now()
    const copy = copyOf(await policy.admit(item[0], this.key), item, receivedAt)
    if (!this.isDoubtfulMarker(copy)) return this.slots.offer(copy)
    this.needsRead = true
    this.refreshing.soon(SERVICE.watchRetryMs)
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
    if (!set.every(hasAnswered)) this.refreshing.soon(5 * SERVICE.watchRetryMs)
    // Without a majority of subscriptions a write could pass unheard, so the key is polled instead.
    if (router.certaintyOf(tally, hasAnswered) === 'sure') return
    this.needsRead = true
    this.refreshing.soon(5 * SERVICE.watchRetryMs)
  }

  private async read (): Promise<void> {
    const { clock, reader } = this.parts
    this.needsRead = false
    this.reads.begun++
    let certainty: Certainty = 'sure'
    for await (const page of reader.pages(this.key, {}, { signal: this.controller.signal }, 'brief')) {
      certainty = leastCertain(certainty, page.certainty)
      if (certainty !== 'sure') this.certainty = certainty
      // What few servers have said may be old, and this node's own copy oldest of all.
      const isOfUse = certainty === 'sure' || certainty === 'abandoned'
      this.isSurmising = certainty === 'abandoned'
      for (const copy of isOfUse ? page.copies : []) this.slots.offer(copy)
      this.isSurmising = false
    }
    this.readAt = clock.now()
    this.noteRead(certainty)
    if (certainty === 'sure') return
    this.needsRead = true
    this.refreshing.soon(certainty === 'abandoned' ? 5 * SERVICE.watchRetryMs : SERVICE.watchRetryMs)
  }

  private noteRead (certainty: Certainty): void {
    this.certainty = certainty
    this.reads.ended = this.reads.begun
    if (certainty === 'sure') this.reads.sure = this.reads.begun
  }

  private async subscribe (peer: Peer, poll: Poll, signal: AbortSignal): Promise<void> {
    const { renewed } = await this.parts.router.ask(peer, this.key, writeRequest('watch', {}), signal, poll)
    const mayHaveMissedChanges = renewed !== true || !this.subscribed.has(peer)
    if (mayHaveMissedChanges) {
      this.needsRead = true
      this.refreshing.soon(SERVICE.watchRetryMs)
    }
    this.subscribed.add(peer)
  }

  private unsubscribe (peer: Peer): void {
    const { router, signal: stopped } = this.parts
    this.subscribed.delete(peer)
    // A subscription that is not ended lapses by itself.
    if (peer.state === 'up') router.ask(peer, this.key, writeRequest('unwatch', {}), stopped).catch(() => {})
  }
}
