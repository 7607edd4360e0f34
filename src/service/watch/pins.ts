import { SERVICE } from '../../common/defaults.js'
import { DrsError, hasCode } from '../../common/errors.js'
import { unlessAborted } from '../../common/tasks.js'
import { keyFromBytes } from '../../record/key.js'
import { isLive, isVisible } from '../../record/result.js'
import { Flag, GUESTS, PINS, addressOfRecord } from '../../store/layout.js'
import { remainingOf } from '../items.js'
import type { Context } from '../context.js'
import type { Follower, Tracker } from './feed.js'
import type { Trackers } from './feeds.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot } from '../../record/verified.js'

/** Stores each winner of one key as it changes. The republisher does the rest. */
class Pin implements Follower {
  readonly tracker: Tracker
  readonly firstRead = Promise.withResolvers<void>()
  readonly writes = new Set<Promise<unknown>>()

  constructor (private readonly context: Context, trackers: Trackers, key: RecordKey) {
    this.tracker = trackers.follow(key, this)
    for (const { record } of this.tracker.winners.values()) this.onChange(record.slot)
    if (this.tracker.isCaughtUp) this.onRead()
  }

  onChange (slot: Slot): void {
    const write: Promise<unknown> = this.keep(slot).catch(error => hasCode(error, 'ERR_EXPIRED') || this.context.onError(error)).finally(() => this.writes.delete(write))
    this.writes.add(write)
  }

  onRead (): void {
    this.firstRead.resolve()
  }

  private async keep (slot: Slot): Promise<void> {
    const { clock, store } = this.context
    const copy = this.tracker.winners.get(slot)
    if (copy == null) return
    const { record } = copy
    const { liveMs, guardMs } = remainingOf(copy, clock.now())
    // A pin outlasts the replicas' leases, which is its point, but never a time to live.
    const outlastsLease = record.ttlMs === Infinity && isLive(copy, clock.now())
    const entry = await store.entry(addressOfRecord(record))
    await store.put({ record, source: entry?.source ?? GUESTS, liveMs: outlastsLease ? Infinity : liveMs, guardMs, flags: Flag.pinned })
  }
}

export class Pins {
  private readonly pins = new Map<string, Pin>()

  constructor (private readonly context: Context, private readonly trackers: Trackers) {}

  get keys (): RecordKey[] {
    return [...this.pins.values()].map(({ tracker }) => tracker.key)
  }

  async load (): Promise<void> {
    for await (const [row, bytes] of this.context.store.notes(PINS)) {
      try {
        const key = keyFromBytes(new Uint8Array(bytes), Infinity)
        if (row === PINS + key.position) this.follow(key)
      } catch (error) {
        this.context.onError(error)
      }
    }
  }

  /** The pin stands even if the replicas cannot be read now. */
  async pin (key: RecordKey, signal: AbortSignal): Promise<number> {
    const { clock, store } = this.context
    if (!this.pins.has(key.position) && this.pins.size >= SERVICE.maxPins) throw new DrsError('ERR_BUSY', `A node can pin ${SERVICE.maxPins} keys; unpin one first`)
    await store.setNote(PINS + key.position, key.bytes)
    const { firstRead, tracker, writes } = this.follow(key)
    await unlessAborted(firstRead.promise.then(async () => Promise.all(writes)), signal)
    return [...tracker.winners.values()].filter(copy => isVisible(copy, clock.now())).length
  }

  async unpin ({ position }: RecordKey): Promise<boolean> {
    const { store } = this.context
    const pin = this.pins.get(position)
    if (pin == null) return false
    this.pins.delete(position)
    this.trackers.unfollow(pin.tracker, pin)
    await Promise.all(pin.writes)
    for await (const entries of store.entriesOf(position)) await Promise.all(entries.map(async entry => store.clearFlags(entry, Flag.pinned)))
    await store.setNote(PINS + position, undefined)
    return true
  }

  private follow (key: RecordKey): Pin {
    const pin = this.pins.get(key.position) ?? new Pin(this.context, this.trackers, key)
    this.pins.set(key.position, pin)
    return pin
  }
}
