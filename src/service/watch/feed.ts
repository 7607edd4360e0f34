import { elapsedMs } from '../../common/clock.js'
import { SERVICE, STORE } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { Routine } from '../../common/tasks.js'
import { hasMajorityOf } from '../../network/routing/fan-out.js'
import { pointOf } from '../../network/peers/peer-book.js'
import { isLive } from '../../record/result.js'
import { ask } from '../ask.js'
import { copyOf } from '../items.js'
import { operate } from '../operation.js'
import { Winners } from '../read/winners.js'
import type { Context } from '../context.js'
import type { Copy, Item } from '../items.js'
import type { Reader } from '../read/reader.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot } from '../../record/verified.js'

export interface Follower {
  /** The slot's winner has changed, has gained life, or has come into or gone out of view. */
  onChange(slot: Slot): void
  /** A full read has ended, well or badly. */
  onRead?(): void
}

// Replicas count a time to live from moments that are a little apart. That is no renewal.
const REVIVAL_SLACK_MS = STORE.renewalSlackMs / 8
const CLOCK_STEP_MS = 20

/** Follows one key: subscribes at its replicas, reads it after each gap, and only ever moves forward. */
export class Tracker {
  readonly winners = new Winners()
  readonly followers = new Set<Follower>()
  /** Whether the replicas have been read at least once. */
  isCaughtUp = false
  private readonly subscribed = new Set<Peer>()
  private readonly controller = new AbortController()
  private readonly refreshing: Routine
  private needsRead = true
  private readAt = 0
  private timer?: { at: number, cancel(): void }
  private checkedAt: number

  constructor (private readonly context: Context, private readonly reader: Reader, readonly key: RecordKey) {
    this.checkedAt = context.clock.now()
    this.refreshing = new Routine(context.clock, SERVICE.watchRefreshMs, async () => this.refresh(), error => {
      context.log('following a key failed - %e', error)
      this.refreshing.soon(SERVICE.watchRetryMs)
    })
    this.refreshing.start(0)
  }

  async stop (unsubscribe: boolean): Promise<void> {
    this.controller.abort(new DrsError('ERR_NOT_STARTED', 'The watch has ended'))
    this.timer?.cancel()
    for (const peer of unsubscribe ? this.subscribed : []) this.unsubscribe(peer)
    await this.refreshing.stop()
  }

  /** The replica set may have changed. */
  onPeersChanged (): void {
    const { network } = this.context
    if (network.replicaSet(pointOf(this.key)).some(peer => peer !== network.book.self && !this.subscribed.has(peer))) this.refreshing.soon(CLOCK_STEP_MS)
  }

  onClosed (peer: Peer): void {
    if (this.subscribed.delete(peer)) this.refreshing.soon(CLOCK_STEP_MS)
  }

  async onItem (item: Item): Promise<void> {
    const receivedAt = this.context.clock.now()
    this.take(copyOf(await this.context.policy.admit(item[0], this.key), item, receivedAt))
  }

  private async refresh (): Promise<void> {
    const { clock, network } = this.context
    const options = { signal: this.controller.signal }
    try {
      const { set, answers } = await operate(this.context, options, async ({ signal }) => network.fanOut(this.key, {
        ask: async (peer, sum) => peer === network.book.self || this.subscribe(peer, sum, signal),
        waitFor: 'most',
        signal
      }))
      for (const peer of [...this.subscribed].filter(peer => !set.includes(peer))) this.unsubscribe(peer)
      if (set.some(peer => !answers.has(peer))) this.refreshing.soon(5 * SERVICE.watchRetryMs)
      // Without a majority of subscriptions a write could pass unheard, so the key is polled instead.
      if (!hasMajorityOf(set, answers)) this.needsRead = true
      if (!this.needsRead && elapsedMs(clock, this.readAt) < SERVICE.watchRereadMs) return

      this.needsRead = false
      for await (const copies of this.reader.pages(this.key, {}, options)) copies.forEach(copy => this.take(copy))
      this.readAt = clock.now()
      this.isCaughtUp = true
    } catch (error) {
      this.needsRead = true
      throw error
    } finally {
      this.followers.forEach(follower => follower.onRead?.())
    }
  }

  /** Subscribing comes before reading, so that no change can fall between the two. */
  private async subscribe (peer: Peer, sum: number, signal: AbortSignal): Promise<boolean> {
    const { renewed } = await ask(this.context, peer, this.key, { op: 'watch' }, signal, sum)
    if (renewed !== true || !this.subscribed.has(peer)) {
      this.needsRead = true
      this.refreshing.soon(SERVICE.watchRetryMs)
    }
    this.subscribed.add(peer)
    return true
  }

  private unsubscribe (peer: Peer): void {
    this.subscribed.delete(peer)
    // A subscription that is not ended lapses by itself.
    if (peer.state === 'up') ask(this.context, peer, this.key, { op: 'unwatch' }, this.context.signal).catch(() => {})
  }

  private take (offered: Copy): void {
    const { clock, limits } = this.context
    const { record } = offered
    const now = clock.now()
    const before = this.winners.get(record.slot)
    if (this.controller.signal.aborted || (before == null && this.winners.size >= 2 * limits.maxSlotsPerKey)) return
    // A lease may be renewed without a word, so it is believed only as far as the next full read can correct it.
    const liveUntil = record.ttlMs === Infinity && offered.liveUntil > 0 ? Math.min(record.end, Math.max(offered.liveUntil, now + 2 * SERVICE.watchRereadMs)) : offered.liveUntil
    if (before?.record.identity === record.identity && liveUntil <= before.liveUntil + REVIVAL_SLACK_MS) return

    this.winners.add({ ...offered, liveUntil })
    const after = this.winners.get(record.slot) as Copy
    if (after.record.identity !== record.identity) return
    this.wakeAt(this.nextMomentOf(after, now))
    this.followers.forEach(follower => follower.onChange(record.slot))
  }

  /** When the slot next comes into view, goes out of it, or can be forgotten. */
  private nextMomentOf (copy: Copy, now: number): number {
    if (!isLive(copy, now)) return Math.max(forgottenAt(copy), now + SERVICE.watchLeaseMs)
    return copy.record.visibleFrom > now ? Math.min(copy.record.visibleFrom, copy.liveUntil) : copy.liveUntil
  }

  private wakeAt (at: number): void {
    if (at >= (this.timer?.at ?? Infinity)) return
    const { clock } = this.context
    this.timer?.cancel()
    this.timer = { at, cancel: clock.after(Math.max(CLOCK_STEP_MS, at - clock.now()), () => this.onTime()) }
  }

  private onTime (): void {
    const now = this.context.clock.now()
    const hasJustPassed = (time: number): boolean => time > this.checkedAt && time <= now
    let next = Infinity
    this.timer = undefined
    for (const copy of this.winners.values()) {
      const { slot, visibleFrom } = copy.record
      if (hasJustPassed(copy.liveUntil) || hasJustPassed(visibleFrom)) this.followers.forEach(follower => follower.onChange(slot))
      if (forgottenAt(copy) <= now) this.winners.delete(slot)
      else next = Math.min(next, this.nextMomentOf(copy, now))
    }
    this.checkedAt = now
    this.wakeAt(next)
  }
}

/** A record that is over is remembered for as long as a laggard could still offer it, or one that it replaced. */
function forgottenAt ({ liveUntil, guardUntil }: Copy): number {
  return Math.max(liveUntil, guardUntil) + SERVICE.watchLeaseMs
}
