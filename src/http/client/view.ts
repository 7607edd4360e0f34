import { compareRecords } from '../../record/verified.js'
import { tooLarge } from './remote.js'
import type { Remote } from './remote.js'
import type { Matcher } from '../../record/query.js'
import type { DrsRecord, HeldRecord } from '../../record/result.js'
import type { Slot } from '../../record/verified.js'
import type { WatchEvent } from '../../service/interface.js'
import type { Presenter } from '../../service/presenter.js'

interface Known {
  /** The best that has been seen in the slot. */
  held: HeldRecord
  /** What the consumer has been told is there. */
  shown?: DrsRecord
  isDeleted?: boolean
}

/** What one watch has reported. Whatever the server says, events are of verified records, and never go backwards. */
export class View {
  private readonly slots = new Map<Slot, Known>()
  private doubted = new Set<Slot>()
  private bytes = 0
  private nextEnd = Infinity

  constructor (private readonly remote: Remote, private readonly presenter: Presenter, private readonly matcher: Matcher) {}

  async apply (type: unknown, held: HeldRecord): Promise<WatchEvent | undefined> {
    const { slot } = held.record
    const known = this.slots.get(slot)
    const order = known == null ? 1 : compareRecords(held.record, known.held.record)
    if (type === 'delete' || type === 'expire' || type === 'unmatch') {
      if (known == null || order < 0) return undefined
      known.isDeleted ||= type === 'delete'
      return this.hide(known, type)
    }
    if ((type !== 'add' && type !== 'update') || !this.presenter.shows(held)) return undefined
    const isBehind = order < 0 || (order === 0 && known?.isDeleted === true)
    if (known != null && isBehind && known.held.record.horizon > this.remote.clock.now()) return undefined

    this.doubted.delete(slot)
    const next = this.remember(held)
    if (order === 0 && next.shown != null) return undefined
    const record = await this.presenter.present(held)
    if (!this.matcher.matches(record)) return this.hide(next, 'unmatch')
    const event: WatchEvent = { type: next.shown == null ? 'add' : 'update', record }
    next.shown = record
    return event
  }

  /** On a new connection: each record is in doubt until the server names it again. */
  doubtAll (): void {
    this.doubted = new Set(this.slots.keys())
  }

  * dropDoubted (): Generator<WatchEvent> {
    for (const slot of this.doubted) {
      const known = this.slots.get(slot)
      const event = known == null ? undefined : this.hide(known, known.held.liveUntil <= this.remote.clock.now() ? 'expire' : 'delete')
      if (event != null) yield event
    }
    this.doubted.clear()
  }

  /** By the signed end alone: a time to live can be renewed without an event. */
  * dropExpired (): Generator<WatchEvent> {
    const now = this.remote.clock.now()
    if (now < this.nextEnd) return
    this.nextEnd = Infinity
    for (const known of this.slots.values()) {
      const { end } = known.held.record
      if (end > now) this.nextEnd = Math.min(this.nextEnd, end)
      const event = end > now ? undefined : this.hide(known, 'expire')
      if (event != null) yield event
    }
  }

  private hide (known: Known, type: WatchEvent['type']): WatchEvent | undefined {
    const record = known.shown
    known.shown = undefined
    return record == null ? undefined : { type, record }
  }

  private remember (held: HeldRecord): Known {
    const { slot, packed, end } = held.record
    const known = { held, shown: this.slots.get(slot)?.shown }
    this.forget(slot)
    this.bytes += packed.byteLength
    for (const [other, { shown }] of this.slots) {
      if (this.bytes <= this.remote.maxResponseBytes) break
      if (shown == null) this.forget(other)
    }
    if (this.bytes > this.remote.maxResponseBytes) throw tooLarge(this.remote.maxResponseBytes)
    this.slots.set(slot, known)
    this.nextEnd = Math.min(this.nextEnd, end)
    return known
  }

  private forget (slot: Slot): void {
    this.bytes -= this.slots.get(slot)?.held.record.packed.byteLength ?? 0
    this.slots.delete(slot)
  }
}
