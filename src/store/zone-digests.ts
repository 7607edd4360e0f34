import PQueue from 'p-queue'
import { STORE } from '../common/defaults.js'
import { headOf, inZone, nameOfZone } from '../common/zone.js'
import { ENTRIES, Flag, addressOf, decodeEntry, pathOf, rangeOfZones } from './layout.js'
import type { CommitListener, Committer, EntryChange } from './committer.js'
import type { Entry } from './layout.js'
import type { Table } from './table.js'
import type { Zone } from '../common/zone.js'

export interface ZoneDigest {
  count: number
  /** The XOR of its entries' fingerprints. */
  sum: bigint
}

type Tally = Zone & ZoneDigest

/** 64 bits that are equal on two replicas when a slot needs no repair. */
export function fingerprintOf ({ mark, history, flags }: Entry): bigint {
  const bits = (hex: string): bigint => BigInt(`0x${hex.slice(0, 16)}`)
  const winner = bits(mark)
  // Each slot flips its own bits when it lapses, so that two lapses cannot cancel out.
  const own = (flags & Flag.lapsed) === 0 ? winner : bits(mark.slice(16))
  return history.reduce((sum, { hash }) => sum ^ bits(hash), own)
}

/** Digests of zones. Each is scanned once and then follows the writes, so that an idle comparison reads nothing. */
export class ZoneDigests implements CommitListener {
  private readonly known = new Map<string, Tally>()
  /** The known zones that reach into each sixteenth of the keyspace, so that a write need not visit them all. */
  private readonly byFirstDigit = new Map<number, Tally[]>()
  private readonly scans = new PQueue({ concurrency: 1 })
  private scanning?: { tallies: Tally[], cursor: string, isSpoilt: boolean }

  constructor (private readonly table: Table, private readonly committer: Committer) {
    committer.listeners.add(this)
  }

  async of (zones: Zone[], signal?: AbortSignal, onScanned?: (rows: number) => void): Promise<ZoneDigest[]> {
    const lookUp = (): Array<Tally | undefined> => zones.map(zone => this.known.get(nameOfZone(zone)))
    let tallies = lookUp()
    if (tallies.includes(undefined)) {
      tallies = await this.scans.add(async () => {
        const found = lookUp()
        const all = zones.map(({ mask, value }, index) => found[index] ?? { mask, value, count: 0, sum: 0n })
        await this.scan(all.filter((_, index) => found[index] == null), signal, onScanned)
        return all
      })
    }
    return (tallies as Tally[]).map(({ count, sum }) => ({ count, sum }))
  }

  committed (changes: EntryChange[]): void {
    if (this.known.size === 0 && this.scanning == null) return
    for (const change of changes) {
      // A damaged entry was dropped, and what it had added is unknown.
      if (change.before == null && change.after == null) return this.failed()
      const tallies = this.knownAround(change.position)
      const isScanned = this.scanning != null && ENTRIES + pathOf(change) <= this.scanning.cursor
      const affected = isScanned ? tallies.concat(this.scanning?.tallies ?? []) : tallies
      if (change.before != null) count(affected, change.before, -1)
      if (change.after != null) count(affected, change.after, 1)
    }
  }

  failed (): void {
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

  private async scan (tallies: Tally[], signal?: AbortSignal, onScanned?: (rows: number) => void): Promise<void> {
    if (tallies.length === 0) return
    const { gt, lt } = rangeOfZones(ENTRIES, tallies)
    const scanning = this.scanning = { tallies, cursor: gt, isSpoilt: false }
    try {
      while (scanning.cursor !== lt) {
        signal?.throwIfAborted()
        await this.committer.between(async () => {
          const rows = await this.table.scan({ gt: scanning.cursor, lt }, STORE.scanPageEntries)
          onScanned?.(rows.length)
          for (const [key, row] of rows) {
            const entry = decodeEntry(addressOf(key), row)
            if (entry != null) count(tallies, entry, 1)
          }
          scanning.cursor = rows.length < STORE.scanPageEntries ? lt : rows[rows.length - 1][0]
        })
      }
      for (const tally of scanning.isSpoilt ? [] : tallies) this.known.set(nameOfZone(tally), tally)
      // Every write updates them, so those of past replica sets must not pile up.
      for (const name of [...this.known.keys()].slice(0, -STORE.rememberedZones)) this.known.delete(name)
      this.byFirstDigit.clear()
    } finally {
      this.scanning = undefined
    }
  }
}

function count (tallies: Tally[], entry: Entry, sign: number): void {
  const head = headOf(entry.position)
  let fingerprint: bigint | undefined
  for (const tally of tallies) {
    if (!inZone(tally, head)) continue
    tally.count += sign
    tally.sum ^= fingerprint ??= fingerprintOf(entry)
  }
}
