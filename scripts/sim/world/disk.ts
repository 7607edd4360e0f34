// A disk, and on it the part of LevelDB's interface that the store uses.
import type { Process } from './process.js'
import type { Trace } from './trace.js'
import type { Random } from '../../support/random.js'
import type { Datastore } from 'interface-datastore'

export type Rows = Map<string, Uint8Array>
type Batch = Array<[key: string, value: Uint8Array | undefined]>

const READ_MS = 0.1
const SYNC_MS = 2

/** Rows in key order. */
class SortedRows {
  private readonly keys: string[]

  constructor (readonly rows: Rows) {
    this.keys = [...rows.keys()].sort()
  }

  apply (batch: Batch): void {
    for (const [key, value] of batch) {
      const wasThere = this.rows.has(key)
      if (value != null) this.rows.set(key, value)
      else this.rows.delete(key)
      if (value != null && !wasThere) this.keys.splice(this.firstAfter(key), 0, key)
      if (value == null && wasThere) this.keys.splice(this.firstAfter(key) - 1, 1)
    }
  }

  range (gt: string, lt: string, limit = Infinity): Array<[string, Uint8Array]> {
    const found: Array<[string, Uint8Array]> = []
    for (let index = this.firstAfter(gt); this.keys[index] < lt && found.length < limit; index++) {
      found.push([this.keys[index], this.rows.get(this.keys[index]) as Uint8Array])
    }
    return found
  }

  private firstAfter (key: string): number {
    let [low, high] = [0, this.keys.length]
    while (low < high) {
      const middle = (low + high) >>> 1
      if (this.keys[middle] <= key) low = middle + 1
      else high = middle
    }
    return low
  }
}

/** It outlives the processes that use it. A batch is safe once it, or a later one, has been synced. */
export class Disk {
  /** The faults that fill it. */
  fillers = 0
  /** Multiplies the time of each scan and sync. */
  slowness = 1
  /** Counts the rows of records that have been written. */
  recordWrites = 0
  private safe = new SortedRows(new Map())
  private visible = new SortedRows(new Map())
  private unsynced: Batch[] = []

  constructor (private readonly name: string, private readonly random: Random, private readonly trace: Trace) {}

  /** The rows under `prefix` that a crash would leave. */
  safeRows (prefix: string): Array<[string, Uint8Array]> {
    return this.safe.range(prefix, `${prefix}~`)
  }

  safeRow (key: string): Uint8Array | undefined {
    return this.safe.rows.get(key)
  }

  snapshot (): Rows {
    return new Map(this.safe.rows)
  }

  restore (rows: Rows): void {
    this.unsynced = []
    this.safe = new SortedRows(new Map(rows))
    this.visible = new SortedRows(new Map(rows))
  }

  /** The log is written in order, so what survives of the unsynced batches is some first few. */
  losePower (): void {
    for (const batch of this.unsynced.slice(0, this.random.below(this.unsynced.length + 1))) this.safe.apply(batch)
    this.restore(this.safe.rows)
  }

  /** A datastore whose calls return on `process`. */
  mount (process: Process): Datastore {
    const wait = async (delayMs: number): Promise<void> =>
      new Promise(resolve => process.after(delayMs * this.slowness * this.random.between(0.5, 1.5), resolve))
    const db = {
      status: 'open',
      supports: { getSync: true },
      open: async () => wait(SYNC_MS),
      close: async () => {},
      getSync: (key: string) => this.visible.rows.get(key),
      iterator: ({ gt, lt, limit }: { gt: string, lt: string, limit?: number }) => {
        // An iterator reads from the moment at which it was made.
        const rows = this.visible.range(gt, lt, limit)
        return { all: async () => wait(READ_MS).then(() => rows) }
      },
      batch: () => {
        const batch: Batch = []
        return {
          put: (key: string, value: Uint8Array) => batch.push([key, new Uint8Array(value)]),
          del: (key: string) => batch.push([key, undefined]),
          write: async ({ sync = false } = {}) => this.write(batch, sync, wait)
        }
      }
    }
    return { db } as unknown as Datastore
  }

  /** As in LevelDB, a batch goes to the log, the log is synced if that was asked for, and only then do reads see it. */
  private async write (batch: Batch, sync: boolean, wait: (delayMs: number) => Promise<void>): Promise<void> {
    await wait(READ_MS)
    if (this.fillers > 0) throw new Error('IO error: No space left on device')
    this.unsynced.push(batch)
    for (const [key, value] of batch) {
      this.trace.add(`${this.name} writes ${key}`, value)
      if (key.startsWith('/drs/m/')) this.recordWrites++
    }
    if (sync) {
      await wait(SYNC_MS)
      for (const synced of this.unsynced.splice(0)) this.safe.apply(synced)
    }
    this.visible.apply(batch)
  }
}
