import { SERVICE, STORE } from '../../common/defaults.js'
import { isLive } from '../../record/result.js'
import { Winners } from '../read/winners.js'
import type { Slot } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Uses } from '../shared.js'

// Replicas count a time to live from moments that are a little apart. That is no renewal.
const REVIVAL_SLACK_MS = STORE.renewalSlackMs / 8
// Slots that expire close together share one timer.
const CLOCK_STEP_MS = 20

/** The winners of a followed key. They only ever move forward, and come into and go out of view as time passes. */
export class LiveSlots {
  private readonly winners = new Winners()
  private timer?: { at: number, cancel(): void }
  private checkedAt: number
  private isStopped = false

  constructor (private readonly parts: Uses<'clock' | 'limits'>, private readonly onChange: (slot: Slot) => void) {
    this.checkedAt = parts.clock.now()
  }

  get (slot: Slot): Copy | undefined {
    return this.winners.get(slot)
  }

  all (): Copy[] {
    return [...this.winners.values()]
  }

  stop (): void {
    this.isStopped = true
    this.timer?.cancel()
  }

  offer (offered: Copy): void {
    const { clock, limits } = this.parts
    const { slot, identity } = offered.record
    const now = clock.now()
    const before = this.winners.get(slot)
    const hasNoRoom = before == null && this.winners.size >= 2 * limits.maxSlotsPerKey
    if (this.isStopped || hasNoRoom) return
    const liveUntil = believedLiveUntil(offered, now)
    const isNothingNew = before?.record.identity === identity && liveUntil <= before.liveUntil + REVIVAL_SLACK_MS
    if (isNothingNew) return

    this.winners.add({ ...offered, liveUntil })
    const after = this.winners.get(slot) as Copy
    if (after.record.identity !== identity) return
    this.wakeAt(nextMomentOf(after, now))
    this.onChange(slot)
  }

  private wakeAt (at: number): void {
    if (at >= (this.timer?.at ?? Infinity)) return
    const { clock } = this.parts
    this.timer?.cancel()
    this.timer = { at, cancel: clock.after(Math.max(CLOCK_STEP_MS, at - clock.now()), () => this.onTime()) }
  }

  private onTime (): void {
    const now = this.parts.clock.now()
    const hasJustPassed = (time: number): boolean => time > this.checkedAt && time <= now
    let next = Infinity
    this.timer = undefined
    for (const copy of this.winners.values()) {
      const { slot, visibleFrom } = copy.record
      if (hasJustPassed(copy.liveUntil) || hasJustPassed(visibleFrom)) this.onChange(slot)
      if (forgottenAt(copy) <= now) this.winners.delete(slot)
      else next = Math.min(next, nextMomentOf(copy, now))
    }
    this.checkedAt = now
    this.wakeAt(next)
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
