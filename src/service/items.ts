// Records as they travel in replies and pushes.
import { NETWORK } from '../common/defaults.js'
import { sha256Hex } from '../common/platform.js'
import { bytesField, countField, listField } from '../network/wire/message.js'
import { Flag, HALF_HASH_DIGITS, isLiveEntry } from '../store/layout.js'
import type { Limits } from '../common/defaults.js'
import type { Packed } from '../record/bundle.js'
import type { HeldRecord } from '../record/result.js'
import type { VerifiedRecord } from '../record/verified.js'
import type { Entry } from '../store/layout.js'

/** A bundle, the life it has left, how much longer it guards its slot, and how many earlier records its chain has. */
export type Item = [packed: Packed, liveMs: number, guardMs: number, earlier: number]

/** A record with what its holder has left of it. */
export interface Copy extends HeldRecord {
  guardUntil: number
}

/** Time travels as what remains, since clocks differ. */
export interface Remaining {
  liveMs: number
  guardMs: number
}

// What an item adds to its bundle in a message.
const ITEM_BYTES = 32
// Room in a frame for the rest of a reply, hints included.
const REPLY_BYTES = 81_920

function remainingMs (until: number, now: number): number {
  return Math.min(Math.max(0, Math.floor(until - now)), Number.MAX_SAFE_INTEGER)
}

export function remainingOf ({ liveUntil, guardUntil }: Pick<Copy, 'liveUntil' | 'guardUntil'>, now: number): Remaining {
  return { liveMs: remainingMs(liveUntil, now), guardMs: remainingMs(guardUntil, now) }
}

export function remainingOfEntry (entry: Entry, now: number): Remaining {
  return remainingOf((entry.flags & Flag.lapsed) === 0 ? entry : { liveUntil: 0, guardUntil: entry.guardUntil }, now)
}

export function itemOf (entry: Entry, packed: Packed, now: number): Item {
  const { liveMs, guardMs } = remainingOfEntry(entry, now)
  return [packed, liveMs, guardMs, entry.history.length]
}

export function readItem (value: unknown): Item {
  const [packed, liveMs, guardMs, earlier] = listField(value, 'item', 16)
  return [bytesField(packed, 'item'), countField(liveMs, 'item'), countField(guardMs, 'item'), countField(earlier, 'item')]
}

export function readItems (value: unknown): Item[] {
  return listField(value, 'items', NETWORK.pageEntries).map(readItem)
}

/** `since` is a moment before the item was made, so that time in transit never adds to a life. */
export function copyOf (record: VerifiedRecord, [, liveMs, guardMs]: Item, since: number): Copy {
  return {
    record,
    liveUntil: liveMs === 0 ? 0 : Math.min(record.end, since + Math.min(liveMs, record.ttlMs)),
    guardUntil: Math.max(record.guard, guardMs === 0 ? 0 : since + guardMs)
  }
}

/** Counts what goes into a reply, so that it fits a frame. */
export class PageRoom {
  usedBytes = 0
  private entries = 0

  constructor (private readonly limits: Limits) {}

  /** The first bundle always fits. */
  hasRoomFor (bundleBytes: number): boolean {
    return this.entries === 0 || (this.entries < NETWORK.pageEntries && this.usedBytes + bundleBytes + ITEM_BYTES <= this.limits.maxFrameBytes - REPLY_BYTES)
  }

  /** Takes the room if there is enough. */
  take (bundleBytes: number): boolean {
    if (!this.hasRoomFor(bundleBytes)) return false
    this.entries++
    this.usedBytes += bundleBytes + ITEM_BYTES
    return true
  }
}

/** Equal for two pages with the same bundles, each live in both or in neither. */
export function digestOfEntries (entries: Entry[], hasMore: boolean, now: number): string {
  return digestOf(entries.map(entry => [entry.checksum, isLiveEntry(entry, now + 1)]), hasMore)
}

export function digestOfItems (items: Item[], hasMore: boolean): string {
  return digestOf(items.map(([packed, liveMs]) => [sha256Hex(packed).slice(0, HALF_HASH_DIGITS), liveMs > 0]), hasMore)
}

function digestOf (bundles: Array<[checksum: string, isLive: boolean]>, hasMore: boolean): string {
  return sha256Hex(bundles.map(([checksum, isLive]) => checksum + (isLive ? '+' : '-')).join('') + (hasMore ? '>' : '.'))
}
