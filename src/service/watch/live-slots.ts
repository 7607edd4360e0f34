import { Agenda } from '../../common/agenda.js'
import { SERVICE, STORE } from '../../common/defaults.js'
import { isLive } from '../../record/result.js'
import { Winners } from '../read/winners.js'
import type { Slot } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Uses } from '../shared.js'

/** `isSurmised` says that the change comes from a read that had to do without the owners. */
type OnChange = (slot: Slot, isSurmised: boolean) => void

// Replicas count a time to live from moments that are a little apart. That is no renewal.
const REVIVAL_SLACK_MS = STORE.renewalSlackMs / 8
// Slots that expire close together share one timer.
const CLOCK_STEP_MS = 20

/** The winners of a followed key. They only ever move forward, and come into and go out of view as time passes. */
export class LiveSlots {
  /** Set once it lacks some of the key's deletions, so that a slot which it does not know may have been deleted. */
  isPartial = false
  private readonly winners = new Winners()
  /** The slots that are deleted or over, oldest first. */
  private readonly dead = new Set<Slot>()
  private readonly agenda = new Agenda<Slot>()
  private timer?: { at: number, cancel(): void }
  private isStopped = false

  constructor (private readonly parts: Uses<'clock' | 'limits'>, private readonly onChange: OnChange) {}

  get (slot: Slot): Copy | undefined {
    return this.winners.get(slot)
  }

  all (): Copy[] {
    return [...this.winners.values()]
  }

  /** Those that are neither deleted nor over. */
  occupied (): Slot[] {
    return this.all().map(({ record }) => record.slot).filter(slot => !this.dead.has(slot))
  }

  stop (): void {
    this.isStopped = true
    this.timer?.cancel()
  }

  offer (offered: Copy, isSurmised = false): void {
    const { clock, limits } = this.parts
    const { slot, identity } = offered.record
    const now = clock.now()
    const before = this.winners.get(slot)
    const hasNoRoom = this.winners.size - this.dead.size >= STORE.slotsForCopies * limits.maxSlotsPerKey
    if (this.isStopped || (before == null && hasNoRoom)) return
    const liveUntil = believedLiveUntil(offered, now)
    const isNothingNew = before?.record.identity === identity && liveUntil <= before.liveUntil + REVIVAL_SLACK_MS
    if (isNothingNew) return

    this.winners.add({ ...offered, liveUntil })
    const after = this.winners.get(slot) as Copy
    if (after.record.identity !== identity) return
    this.file(after, now)
    this.wakeInTime()
    this.onChange(slot, isSurmised)
  }

  private file (copy: Copy, now: number): void {
    const { slot, isTombstone } = copy.record
    this.agenda.set(slot, nextMomentOf(copy, now))
    this.dead.delete(slot)
    if (!isTombstone && isLive(copy, now)) return
    this.dead.add(slot)
    if (this.dead.size <= 2 * SERVICE.followedDeletions) return
    // Many at once, since finding the oldest of a set that loses them one by one takes ever longer.
    for (const oldest of [...this.dead].slice(0, -SERVICE.followedDeletions)) this.forget(oldest)
    this.isPartial = true
  }

  /** The slot then takes whatever it is offered. */
  forget (slot: Slot): void {
    this.winners.delete(slot)
    this.dead.delete(slot)
    this.agenda.delete(slot)
  }

  private wakeInTime (): void {
    const at = this.agenda.nextAt
    if (at >= (this.timer?.at ?? Infinity)) return
    const { clock } = this.parts
    this.timer?.cancel()
    this.timer = { at, cancel: clock.after(Math.max(CLOCK_STEP_MS, at - clock.now()), () => this.onTime()) }
  }

  private onTime (): void {
    const now = this.parts.clock.now()
    this.timer = undefined
    for (const slot of this.agenda.takeDue(now)) {
      const copy = this.winners.get(slot)
      if (copy == null) continue
      if (!this.dead.has(slot)) this.onChange(slot, false)
      if (forgottenAt(copy) <= now) this.forget(slot)
      else this.file(copy, now)
    }
    this.wakeInTime()
  }
}

/** A lease may be renewed without a word, so its end is believed only once a full read could have moved it. */
function believedLiveUntil ({ record, liveUntil }: Copy, now: number): number {
  const isUnderLease = record.ttlMs === Infinity && liveUntil > 0
  return isUnderLease ? Math.min(record.end, Math.max(liveUntil, now + 2 * SERVICE.watchRereadMs)) : liveUntil
}

/** When the slot next comes into view, goes out of it, or can be forgotten. */
function nextMomentOf (copy: Copy, now: number): number {
  if (!isLive(copy, now)) return Math.max(forgottenAt(copy), now + SERVICE.watchLeaseMs)
  const { visibleFrom } = copy.record
  return visibleFrom > now ? Math.min(visibleFrom, copy.liveUntil) : copy.liveUntil
}

/** A record that is over is remembered for as long as a laggard could still offer it, or one that it replaced. */
function forgottenAt ({ liveUntil, guardUntil }: Copy): number {
  return Math.max(liveUntil, guardUntil) + SERVICE.watchLeaseMs
}
