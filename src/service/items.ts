// Records as they travel in replies and pushes.
import { remainingMs } from '../common/clock.js'
import { sha256Hex } from '../common/platform.js'
import { Flag, HALF_HASH_DIGITS, isLiveEntry } from '../store/layout.js'
import type { Item } from '../network/wire/shapes.js'
import type { Packed } from '../record/bundle.js'
import type { HeldRecord } from '../record/result.js'
import type { VerifiedRecord } from '../record/verified.js'
import type { Entry } from '../store/layout.js'

/** A record with what its holder has left of it. */
export interface Copy extends HeldRecord {
  guardUntil: number
  /** A higher record that a read has passed over, since it would empty the slot and its grant is in doubt. */
  contender?: VerifiedRecord
}

/** Time travels as what remains, since clocks differ. */
export interface Remaining {
  liveMs: number
  guardMs: number
}

export function remainingOf ({ liveUntil, guardUntil }: Omit<Copy, 'record'>, now: number): Remaining {
  return { liveMs: remainingMs(liveUntil, now), guardMs: remainingMs(guardUntil, now) }
}

export function remainingOfEntry (entry: Entry, now: number): Remaining {
  return remainingOf((entry.flags & Flag.lapsed) === 0 ? entry : { liveUntil: 0, guardUntil: entry.guardUntil }, now)
}

export function itemOf (entry: Entry, packed: Packed, now: number): Item {
  const { liveMs, guardMs } = remainingOfEntry(entry, now)
  return [packed, liveMs, guardMs, entry.history.length]
}

/** `since` is a moment before the item was made, so that time in transit never adds to a life. */
export function copyOf (record: VerifiedRecord, [, liveMs, guardMs]: Item, since: number): Copy {
  return {
    record,
    liveUntil: liveMs === 0 ? 0 : Math.min(record.end, since + Math.min(liveMs, record.ttlMs)),
    guardUntil: Math.max(record.guard, guardMs === 0 ? 0 : since + guardMs)
  }
}

/**
 * Whether the copy was alive when its holder was asked at `askedAt`, and seems not to be now. It may be all the same:
 * the request may have been most of that time on its way, and the record may have been renewed meanwhile.
 */
export function hasRunOutSince (askedAt: number, { liveUntil, record }: Copy, now: number): boolean {
  return !record.isTombstone && liveUntil > askedAt && liveUntil <= now
}

/** Equal for two pages with the same bundles, each live in both or in neither. */
export function digestOfEntries (entries: Entry[], hasMore: boolean, now: number): string {
  // An item counts as live with a whole millisecond left.
  return digestOf(entries.map(entry => [entry.checksum, isLiveEntry(entry, now + 1)]), hasMore)
}

export function digestOfItems (items: Item[], hasMore: boolean): string {
  return digestOf(items.map(([packed, liveMs]) => [sha256Hex(packed).slice(0, HALF_HASH_DIGITS), liveMs > 0]), hasMore)
}

function digestOf (bundles: Array<[checksum: string, isLive: boolean]>, hasMore: boolean): string {
  const lines = bundles.map(([checksum, isLive]) => checksum + (isLive ? '+' : '-'))
  return sha256Hex(lines.join('') + (hasMore ? '>' : '.'))
}
