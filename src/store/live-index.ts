import { LRUCache } from 'lru-cache'
import { STORE } from '../common/defaults.js'
import { ENTRIES, Flag, addressOf, decodeEntry } from './layout.js'
import { pagesOf, under } from './table.js'
import type { CommitListener, EntryChange } from './committer.js'
import type { Entry } from './layout.js'
import type { Table } from './table.js'
import type { Limits } from '../common/limits.js'
import type { Slot } from '../record/verified.js'

interface Scan {
  result: Promise<Slot[]>
  /** What was committed meanwhile, which the scan may or may not have seen. */
  changes: EntryChange[]
}

// What a key counts for beside its slots.
const SLOTS_A_KEY = 4

/** Whether the entry is neither a tombstone nor a marker. One that has expired counts until it is swept. */
export function isOccupied (entry: Entry | undefined): boolean {
  return entry != null && (entry.flags & (Flag.tombstone | Flag.lapsed)) === 0
}

/** How many of the sorted `slots` come before `bound`. */
export function countBefore (slots: readonly Slot[], bound: string): number {
  let [low, high] = [0, slots.length]
  while (low < high) {
    const middle = (low + high) >>> 1
    if (slots[middle] < bound) low = middle + 1
    else high = middle
  }
  return low
}

/**
 * The occupied slots of the large keys in use, so that their deletions cost readers and writers nothing. A key is
 * scanned once, and then follows the writes.
 */
export class LiveIndex implements CommitListener {
  private readonly known: LRUCache<string, { slots: Slot[] }>
  private readonly scans = new Map<string, Scan>()

  constructor (private readonly table: Table, { maxSlotsPerKey }: Limits) {
    this.known = new LRUCache({
      maxSize: Math.max(STORE.indexedSlots, 4 * maxSlotsPerKey),
      sizeCalculation: ({ slots }) => slots.length + SLOTS_A_KEY
    })
  }

  has (position: string): boolean {
    return this.known.has(position)
  }

  /** In order. The list changes with the next commit, so use it before any await. */
  async slotsOf (position: string): Promise<readonly Slot[]> {
    const known = this.known.get(position)
    if (known != null) return known.slots
    let scan = this.scans.get(position)
    if (scan == null) {
      const changes: EntryChange[] = []
      scan = { changes, result: this.scan(position, changes) }
      this.scans.set(position, scan)
    }
    return scan.result
  }

  committed (changes: EntryChange[]): void {
    if (this.known.size + this.scans.size === 0) return
    for (const change of changes) {
      this.scans.get(change.position)?.changes.push(change)
      const slots = this.known.peek(change.position)?.slots
      // Set anew, so that the cache weighs it again.
      if (slots != null && apply(slots, change)) this.known.set(change.position, { slots })
    }
  }

  failed (): void {
    this.known.clear()
    this.scans.clear()
  }

  private async scan (position: string, changes: EntryChange[]): Promise<Slot[]> {
    const isStillFollowed = (): boolean => this.scans.get(position)?.changes === changes
    const slots: Slot[] = []
    try {
      for await (const rows of pagesOf(this.table, under(`${ENTRIES}${position}/`), STORE.scanPageEntries)) {
        for (const [key, row] of rows) {
          const address = addressOf(key)
          if (isOccupied(decodeEntry(address, row))) slots.push(address.slot)
        }
      }
      if (!isStillFollowed()) return [...await this.slotsOf(position)]
      for (const change of changes) apply(slots, change)
      this.known.set(position, { slots })
      return slots
    } finally {
      if (isStillFollowed()) this.scans.delete(position)
    }
  }
}

/** Returns whether the list has changed. */
function apply (slots: Slot[], { slot, after }: EntryChange): boolean {
  const index = countBefore(slots, slot)
  const isListed = slots[index] === slot
  if (isListed === isOccupied(after)) return false
  if (isListed) slots.splice(index, 1)
  else slots.splice(index, 0, slot)
  return true
}
