import { SERVICE } from '../../common/defaults.js'
import { DrsError, hasCode } from '../../common/errors.js'
import { unlessAborted } from '../../common/tasks.js'
import { keyFromBytes } from '../../record/key.js'
import { isLive, isVisible } from '../../record/result.js'
import { Flag, GUESTS, PINS, addressOfRecord } from '../../store/layout.js'
import { remainingOf } from '../items.js'
import type { Feed, Follower } from './feed.js'
import type { Feeds } from './feeds.js'
import type { Operation } from '../operation.js'
import type { LocalReader } from '../read/local-reader.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot } from '../../record/verified.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'clock' | 'onError' | 'store'> {
  feeds: Feeds
  localReader: LocalReader
}

/** Stores each winner of one key as it changes. The republisher does the rest. */
class Pin implements Follower {
  private readonly feed: Feed
  private readonly firstRead = Promise.withResolvers<void>()
  private readonly writes = new Set<Promise<void>>()
  /** Slots whose winner the store did not take. The feed tells of each winner only once. */
  private readonly unkept = new Set<Slot>()

  constructor (private readonly parts: Parts, readonly key: RecordKey) {
    this.feed = parts.feeds.follow(key, this)
    const { slots, reads } = this.feed
    for (const { record } of slots.all()) this.onChange(record.slot)
    if (reads.ended > 0) this.onRead()
  }

  /** Resolves, once the first read has ended and is stored, with how many records are visible. */
  async settled ({ onProgress, signal }: Operation): Promise<number> {
    const { clock, localReader } = this.parts
    await this.firstRead.promise
    await Promise.all(this.writes)
    const { certainty, slots } = this.feed
    if (certainty === 'sure') return slots.all().filter(copy => isVisible(copy, clock.now())).length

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
    await Promise.all(this.writes)
  }

  onChange (slot: Slot): void {
    this.unkept.delete(slot)
    const write: Promise<void> = this.keep(slot).catch(error => {
      if (hasCode(error, 'ERR_EXPIRED')) return
      this.unkept.add(slot)
      this.parts.onError(error)
    }).finally(() => this.writes.delete(write))
    this.writes.add(write)
  }

  onRead (): void {
    this.firstRead.resolve()
    for (const slot of this.unkept) this.onChange(slot)
  }

  private async keep (slot: Slot): Promise<void> {
    const { clock, store } = this.parts
    const { slots } = this.feed
    const copy = slots.get(slot)
    if (copy == null) return
    const { record } = copy
    const remaining = remainingOf(copy, clock.now())
    // A pin outlasts the replicas' leases, which is its point, but never a time to live.
    const outlastsLease = record.ttlMs === Infinity && isLive(copy, clock.now())
    const liveMs = outlastsLease ? Infinity : remaining.liveMs
    const entry = await store.entry(addressOfRecord(record))
    await store.put({ record, source: entry?.source ?? GUESTS, liveMs, guardMs: remaining.guardMs, flags: Flag.pinned })
  }
}

/** The keys that this node keeps all records of. The list is on disk too. */
export class Pins {
  private readonly pins = new Map<string, Pin>()

  constructor (private readonly parts: Parts) {}

  get keys (): RecordKey[] {
    return [...this.pins.values()].map(({ key }) => key)
  }

  async load (): Promise<void> {
    const { onError, store } = this.parts
    for await (const [row, bytes] of store.notes(PINS)) {
      try {
        const key = keyFromBytes(new Uint8Array(bytes), Infinity)
        if (row === PINS + key.position) this.follow(key)
      } catch (error) {
        onError(error)
      }
    }
  }

  /** The pin stands even if the replicas cannot be read now. */
  async pin (key: RecordKey, operation: Operation): Promise<number> {
    if (!this.pins.has(key.position) && this.pins.size >= SERVICE.maxPins) {
      throw new DrsError('ERR_BUSY', `A node can pin ${SERVICE.maxPins} keys; unpin one first`)
    }
    await this.parts.store.setNote(PINS + key.position, key.bytes)
    return unlessAborted(this.follow(key).settled(operation), operation.signal)
  }

  async unpin ({ position }: RecordKey): Promise<boolean> {
    const { store } = this.parts
    const pin = this.pins.get(position)
    if (pin == null) return false
    this.pins.delete(position)
    await pin.stop()
    for await (const entries of store.entriesOf(position)) {
      await Promise.all(entries.map(async entry => store.clearFlags(entry, Flag.pinned)))
    }
    await store.setNote(PINS + position, undefined)
    return true
  }

  private follow (key: RecordKey): Pin {
    const pin = this.pins.get(key.position) ?? new Pin(this.parts, key)
    this.pins.set(key.position, pin)
    return pin
  }
}
