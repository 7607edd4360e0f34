import { STORE } from '../../common/defaults.js'
import { DrsError, hasCode, messageOf, unreadableError } from '../../common/errors.js'
import { isLive, isVisible } from '../../record/result.js'
import { Flag, OWN } from '../../store/layout.js'
import { remainingOf } from '../items.js'
import type { Feed, Follower } from './feed.js'
import type { Feeds } from './feeds.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Operation } from '../operation.js'
import type { LocalReader } from '../read/local-reader.js'
import type { Refused } from '../read/refused.js'
import type { Checkpoint } from '../revoke/checkpoint.js'
import type { Uses } from '../shared.js'

export interface PinParts extends Uses<'clock' | 'onError' | 'store'> {
  checkpoint: Checkpoint
  feeds: Feeds
  localReader: LocalReader
}

/** Stores each winner of one key as it changes. The republisher does the rest. */
export class Pin implements Follower {
  private readonly feed: Feed
  private nextRead = Promise.withResolvers<void>()
  /** One for each slot, however far the disk falls behind. */
  private readonly waiting = new Map<Slot, Copy>()
  private isStopped = false
  private writing?: Promise<void>
  /** Why the store did not take a slot's winner. The feed tells of each winner only once. */
  private readonly unkept = new Map<Slot, unknown>()
  /** The slots in which the store holds a higher record than the feed. They are tried again too. */
  private readonly outranked = new Set<Slot>()
  private refused?: { record: Refused, read: number }

  constructor (private readonly parts: PinParts, readonly key: RecordKey) {
    this.feed = parts.feeds.follow(key, this)
    for (const { record } of this.feed.slots.all()) this.onChange(record.slot)
  }

  /** Resolves, once a new read has ended and is stored, with how many records are visible. */
  async settled ({ onProgress, signal }: Operation): Promise<number> {
    const { clock, localReader } = this.parts
    const read = this.feed.readAfresh()
    do await this.nextRead.promise
    while (this.feed.reads.ended < read && this.feed.certainty !== 'futile' && !this.isStopped)
    await this.writing
    this.checkComplete()
    const { isSure, slots } = this.feed
    if (isSure) return slots.all().filter(copy => isVisible(copy, clock.now())).length

    // The feed passes over what few servers have said, so all that can be counted is what this node holds.
    let held = 0
    for await (const page of localReader.pagesOf(this.key, signal)) {
      held += page.filter(copy => isVisible(copy, clock.now())).length
    }
    onProgress?.(new CustomEvent('drs:unconfirmed') as never)
    return held
  }

  async stop (): Promise<void> {
    this.parts.feeds.unfollow(this.feed, this)
    this.isStopped = true
    this.nextRead.resolve()
    await this.writing
  }

  onChange (slot: Slot): void {
    const copy = this.feed.slots.get(slot)
    this.unkept.delete(slot)
    this.outranked.delete(slot)
    if (copy == null) return
    this.waiting.set(slot, copy)
    this.writing ??= this.write()
  }

  onRead (): void {
    this.nextRead.resolve()
    this.nextRead = Promise.withResolvers()
    for (const slot of [...this.unkept.keys(), ...this.outranked]) this.onChange(slot)
  }

  onRefused (record: Refused): void {
    this.refused = { record, read: this.feed.reads.begun }
  }

  private checkComplete (): void {
    const { refused } = this
    if (refused != null && refused.read >= this.feed.reads.ended) throw unreadableError(refused.record.error)
    const [cause] = this.unkept.values()
    if (cause == null) return
    const fault = `The key is pinned, but ${this.unkept.size} of its records are not kept yet`
    const code = cause instanceof DrsError ? cause.code : 'ERR_STORAGE'
    throw new DrsError(code, `${fault}: ${messageOf(cause)}`, { cause })
  }

  private async write (): Promise<void> {
    // The changes of one page come together, and should share one commit.
    await Promise.resolve()
    while (this.waiting.size > 0) {
      const batch = [...this.waiting.values()].slice(0, STORE.maxChangesPerCommit)
      for (const { record } of batch) this.waiting.delete(record.slot)
      await Promise.all(batch.map(async copy => this.keep(copy)))
    }
    this.writing = undefined
  }

  private async keep (copy: Copy): Promise<void> {
    const { checkpoint, clock, onError, store } = this.parts
    const { record } = copy
    const { liveMs: leftMs, guardMs } = remainingOf(copy, clock.now())
    // A pin outlasts the replicas' leases, which is its point, but never a time to live.
    const outlastsLease = record.ttlMs === Infinity && isLive(copy, clock.now())
    const liveMs = outlastsLease ? Infinity : leftMs
    const offer = { record, source: OWN, allowance: 'copy', liveMs, guardMs, flags: Flag.pinned } as const
    try {
      const { status } = await store.put(offer)
      if (status !== 'stale') return
      // The feed goes back to an older record when a withdrawn one turns out to have replaced nothing.
      if (await checkpoint.restoreSlotOf(record)) await store.put(offer)
      else this.outranked.add(record.slot)
    } catch (error) {
      if (hasCode(error, 'ERR_EXPIRED')) return
      if (!this.waiting.has(record.slot)) this.unkept.set(record.slot, error)
      onError(error)
    }
  }
}
