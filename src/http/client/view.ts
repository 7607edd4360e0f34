import { compareRecords, isRenewal } from '../../record/verified.js'
import { tooLarge } from './remote.js'
import type { Remote } from './remote.js'
import type { Matcher } from '../../record/query.js'
import type { DrsRecord, HeldRecord } from '../../record/result.js'
import type { Slot, VerifiedRecord } from '../../record/verified.js'
import type { WatchEvent } from '../../service/interface.js'
import type { Presenter } from '../../service/read/presenter.js'

interface Known {
  /** The best that has been seen in the slot. */
  held: HeldRecord
  /** What the consumer has been told is there. */
  shown?: { record: DrsRecord, verified: VerifiedRecord }
  isDeleted?: boolean
  /** It came before its start, by this clock. The server's may be ahead, and it does not name a record twice. */
  isEarly?: boolean
}

const dueOf = ({ held: { record }, isEarly }: Known): number => isEarly === true ? record.visibleFrom : record.end

/**
 * A revoked delegate's record that most replicas lack has replaced nothing, so the record before it comes back. The
 * server is believed in that, as it is about deletions. It gains nothing: it could have kept the delegate's to itself.
 */
function mayBeRestored (record: VerifiedRecord, last: VerifiedRecord): boolean {
  // A deletion's event does not say who signed it.
  if (record.identity === last.identity) return record.key.rule.kind === 'owned'
  return last.isDelegated && last.grantHash !== record.grantHash
}

/**
 * What one watch has reported. Whatever the server says, events are of verified records, and go backwards only from a
 * delegate's.
 */
export class View {
  private readonly slots = new Map<Slot, Known>()
  private doubted = new Set<Slot>()
  private bytes = 0
  private nextDue = Infinity

  constructor (
    private readonly remote: Remote,
    private readonly presenter: Presenter,
    private readonly matcher: Matcher
  ) {}

  async apply (type: unknown, held: HeldRecord): Promise<WatchEvent | undefined> {
    const { slot } = held.record
    const known = this.slots.get(slot)
    const order = known == null ? 1 : compareRecords(held.record, known.held.record)
    if (type === 'delete' || type === 'expire' || type === 'unmatch') {
      if (known == null || order < 0) return undefined
      known.isDeleted ||= type === 'delete'
      return this.hide(known, type)
    }
    const now = this.remote.clock.now()
    const isEarly = now < held.record.visibleFrom
    if ((type !== 'add' && type !== 'update') || !(isEarly || this.presenter.shows(held))) return undefined
    const isBehind = order < 0 || (order === 0 && known?.isDeleted === true)
    if (known != null && isBehind && known.held.record.horizon > now) {
      // A new connection may be to a node that lags.
      const mayLag = held.unconfirmed === true && this.doubted.has(slot)
      if (mayLag || !mayBeRestored(held.record, known.held.record)) return undefined
    }

    this.doubted.delete(slot)
    const next = this.remember(held)
    if (isEarly) return this.holdBack(next)
    return order === 0 && next.shown != null ? undefined : this.show(next)
  }

  /** On a new connection: each record is in doubt until the server names it again. */
  doubtAll (): void {
    this.doubted = new Set(this.slots.keys())
  }

  * dropDoubted (): Generator<WatchEvent> {
    for (const slot of this.doubted) {
      const known = this.slots.get(slot)
      if (known == null) continue
      const event = this.hide(known, known.held.liveUntil <= this.remote.clock.now() ? 'expire' : 'delete')
      if (event != null) yield event
    }
    this.doubted.clear()
  }

  /**
   * What has started or ended by now. An end is the signed one alone: a time to live can be renewed without an event.
   */
  async* applyTime (): AsyncGenerator<WatchEvent> {
    const now = this.remote.clock.now()
    if (now < this.nextDue) return
    this.nextDue = Infinity
    for (const known of this.slots.values()) {
      if (dueOf(known) <= now) {
        const hasStarted = known.isEarly === true && this.presenter.shows(known.held)
        const event = hasStarted ? await this.show(known) : this.hide(known, 'expire')
        if (event != null) yield event
      }
      if (dueOf(known) > now) this.nextDue = Math.min(this.nextDue, dueOf(known))
    }
  }

  private async show (known: Known): Promise<WatchEvent | undefined> {
    const record = await this.presenter.present(known.held)
    if (!this.matcher.matches(record)) return this.hide(known, 'unmatch')
    const last = known.shown
    known.shown = { record, verified: known.held.record }
    known.isEarly = false
    if (last == null) return { type: 'add', record }
    if (!isRenewal(known.held.record, last.verified)) return { type: 'update', record }
    return { type: 'update', record, renewal: true }
  }

  private hide (known: Known, type: WatchEvent['type']): WatchEvent | undefined {
    const record = known.shown?.record
    known.shown = undefined
    known.isEarly = false
    return record == null ? undefined : { type, record }
  }

  /** What it replaces ends now, as in a node's own watch. */
  private holdBack (known: Known): WatchEvent | undefined {
    const event = this.hide(known, 'expire')
    known.isEarly = true
    this.nextDue = Math.min(this.nextDue, dueOf(known))
    return event
  }

  private remember (held: HeldRecord): Known {
    const { slot, packed } = held.record
    const known = { held, shown: this.slots.get(slot)?.shown }
    this.forget(slot)
    this.bytes += packed.byteLength
    for (const [other, { shown }] of this.slots) {
      if (this.bytes <= this.remote.maxResponseBytes) break
      if (shown == null) this.forget(other)
    }
    if (this.bytes > this.remote.maxResponseBytes) throw tooLarge(this.remote.maxResponseBytes)
    this.slots.set(slot, known)
    this.nextDue = Math.min(this.nextDue, dueOf(known))
    return known
  }

  private forget (slot: Slot): void {
    this.bytes -= this.slots.get(slot)?.held.record.packed.byteLength ?? 0
    this.slots.delete(slot)
  }
}
