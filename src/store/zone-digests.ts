import PQueue from 'p-queue'
import { STORE } from '../common/defaults.js'
import { fromHex, sha256Hex } from '../common/platform.js'
import { WHOLE_KEYSPACE, headOf, inZone, nameOfZone } from '../common/zone.js'
import { DigestGrid, fitsGrid } from './digest-grid.js'
import { ENTRIES, Flag, addressOf, decodeEntry, pathOf, rangeOfZones } from './layout.js'
import type { CommitListener, Committer, EntryChange } from './committer.js'
import type { Address, Entry } from './layout.js'
import type { Table } from './table.js'
import type { Zone } from '../common/zone.js'

export interface ZoneDigest {
  count: number
  /** The XOR of its entries' fingerprints. */
  sum: bigint
}

type Tally = Zone & ZoneDigest

/** What follows the writes: the grid, and the zones that are too fine for it. */
interface Counts {
  grid?: DigestGrid
  tallies: Tally[]
}

/** 64 bits that are equal on two replicas when a slot needs no repair. */
export function fingerprintOf ({ mark, history, flags }: Entry): bigint {
  const bits = (hex: string): bigint => BigInt(`0x${hex.slice(0, 16)}`)
  const winner = bits(mark)
  // Each slot flips its own bits when it lapses, so that two lapses cannot cancel out.
  const own = (flags & Flag.lapsed) === 0 ? winner : bits(mark.slice(16))
  return history.reduce((sum, { hash }) => sum ^ bits(hash), own)
}

/** 64 bits that stand for a slot, whatever it holds. */
export function tagOf ({ position, slot }: Address): bigint {
  return BigInt(`0x${sha256Hex(fromHex(position + slot)).slice(0, 16)}`)
}

/** Digests of zones. They are scanned once and then follow the writes, so that a comparison reads nothing. */
export class ZoneDigests implements CommitListener {
  private grid?: DigestGrid
  private readonly known = new Map<string, Tally>()
  /** The known zones that reach into each sixteenth of the keyspace, so that a write need not visit them all. */
  private readonly byFirstDigit = new Map<number, Tally[]>()
  private readonly scans = new PQueue({ concurrency: 1 })
  private scanning?: { counts: Counts, cursor: string, isSpoilt: boolean }

  constructor (private readonly table: Table, private readonly committer: Committer) {
    committer.listeners.add(this)
  }

  async of (zones: Zone[], signal?: AbortSignal, onScanned?: (rows: number) => void): Promise<ZoneDigest[]> {
    const tallyOf = (zone: Zone): Tally | undefined => this.known.get(nameOfZone(zone))
    let { grid } = this
    let tallies = zones.map(tallyOf)
    const isMissing = (zone: Zone, index: number): boolean => (fitsGrid(zone) ? grid : tallies[index]) == null
    if (zones.some(isMissing)) {
      await this.scans.add(async () => {
        const found = zones.map(tallyOf)
        const newGrid = this.grid == null && zones.some(fitsGrid) ? new DigestGrid() : undefined
        grid = this.grid ?? newGrid
        tallies = zones.map(({ mask, value }, index) => found[index] ?? { mask, value, count: 0, sum: 0n })
        const newTallies = (tallies as Tally[]).filter((tally, index) => found[index] == null && !fitsGrid(tally))
        await this.scan({ grid: newGrid, tallies: newTallies }, signal, onScanned)
      })
    }
    return zones.map((zone, index) => {
      const { count, sum } = (fitsGrid(zone) ? grid?.digestOf(zone) : tallies[index]) as ZoneDigest
      return { count, sum }
    })
  }

  committed (changes: EntryChange[]): void {
    if (this.grid == null && this.known.size === 0 && this.scanning == null) return
    for (const change of changes) {
      // A damaged entry was dropped, and what it had added is unknown.
      if (change.before == null && change.after == null) return this.failed()
      const affected: Counts[] = [{ grid: this.grid, tallies: this.knownAround(change.position) }]
      if (this.scanning != null && ENTRIES + pathOf(change) <= this.scanning.cursor) affected.push(this.scanning.counts)
      for (const counts of affected) {
        if (change.before != null) count(counts, change.before, -1)
        if (change.after != null) count(counts, change.after, 1)
      }
    }
  }

  failed (): void {
    this.grid = undefined
    this.known.clear()
    this.byFirstDigit.clear()
    if (this.scanning != null) this.scanning.isSpoilt = true
  }

  private knownAround (position: string): Tally[] {
    const digit = parseInt(position[0], 16)
    let tallies = this.byFirstDigit.get(digit)
    if (tallies == null) {
      tallies = [...this.known.values()].filter(({ mask, value }) => (digit & (mask >>> 28)) === value >>> 28)
      this.byFirstDigit.set(digit, tallies)
    }
    return tallies
  }

  private async scan (counts: Counts, signal?: AbortSignal, onScanned?: (rows: number) => void): Promise<void> {
    const { grid, tallies } = counts
    if (grid == null && tallies.length === 0) return
    const { gt, lt } = rangeOfZones(ENTRIES, grid == null ? tallies : [WHOLE_KEYSPACE])
    const scanning = this.scanning = { counts, cursor: gt, isSpoilt: false }
    try {
      while (scanning.cursor !== lt) {
        signal?.throwIfAborted()
        await this.committer.between(async () => {
          const rows = await this.table.scan({ gt: scanning.cursor, lt }, STORE.scanPageEntries)
          onScanned?.(rows.length)
          for (const [key, row] of rows) {
            const entry = decodeEntry(addressOf(key), row)
            if (entry != null) count(counts, entry, 1)
          }
          scanning.cursor = rows.length < STORE.scanPageEntries ? lt : rows[rows.length - 1][0]
        })
      }
      if (scanning.isSpoilt) return
      this.grid ??= grid
      for (const tally of tallies) this.known.set(nameOfZone(tally), tally)
      if (this.known.size > STORE.rememberedZones) this.forgetSmallest()
      this.byFirstDigit.clear()
    } finally {
      this.scanning = undefined
    }
  }

  /**
   * Every write updates the tallies, so they must not pile up. The smallest cost least to scan again, and are mostly
   * the parts into which one round of repair split a zone. Among equals the newest stay.
   */
  private forgetSmallest (): void {
    const smallestFirst = [...this.known].sort(([, a], [, b]) => a.count - b.count)
    for (const [name] of smallestFirst.slice(0, -STORE.rememberedZones / 2)) this.known.delete(name)
  }
}

function count ({ grid, tallies }: Counts, entry: Entry, sign: number): void {
  const head = headOf(entry.position)
  const fingerprint = fingerprintOf(entry)
  grid?.count(head, fingerprint, sign)
  for (const tally of tallies) {
    if (!inZone(tally, head)) continue
    tally.count += sign
    tally.sum ^= fingerprint
  }
}
