import { Key } from 'interface-datastore'
import { compareText } from '../common/bytes.js'
import { breathe } from '../common/tasks.js'
import type { Datastore } from 'interface-datastore'

export type Row = [key: string, value: Uint8Array]

/** A value to put, or undefined to delete the key. */
export type Write = [key: string, value: Uint8Array | undefined]

/** The keys after `gt` and before `lt`. */
export interface KeyRange {
  gt: string
  lt: string
}

/** What the store needs of a datastore, which is more than the interface promises. */
export interface Table {
  get(key: string): Uint8Array | undefined | Promise<Uint8Array | undefined>
  /** The first `limit` rows of the range, in key order. */
  scan(range: KeyRange, limit: number): Promise<Row[]>
  /** Resolves once the writes are durable. They are atomic, or else made strictly in order. */
  write(writes: Write[]): Promise<void>
  /** Called before the reads that lead to a write, to recover from an earlier failure. */
  prepare?(): Promise<void>
}

/** A datastore that can do better than the general adapter offers its own table under this symbol. */
export const tableSymbol: unique symbol = Symbol.for('libp2p-drs/table')

/** All keys that start with `prefix`. Ours are ASCII, so `~` sorts after each. */
export function under (prefix: string): KeyRange {
  return { gt: prefix, lt: `${prefix}~` }
}

/** Reads a range a page at a time, and holds nothing open in between. */
export async function* pagesOf (table: Pick<Table, 'scan'>, range: KeyRange, pageRows: number): AsyncGenerator<Row[]> {
  for (let { gt } = range; ;) {
    const rows = await table.scan({ gt, lt: range.lt }, pageRows)
    if (rows.length > 0) yield rows
    if (rows.length < pageRows) return
    gt = rows[rows.length - 1][0]
  }
}

// How many rows a scan reads, and how many keys it passes over, before other work gets a turn.
const ROWS_A_TURN = 128
const KEYS_A_TURN = 4_096

/** A table in memory answers without leaving the event loop, so a long scan of it would hold up all else. */
export function yielding (table: Table): Table {
  return {
    get: key => table.get(key),
    write: writes => table.write(writes),
    prepare: table.prepare?.bind(table),
    async scan (range, limit) {
      const rows = await table.scan(range, limit)
      if (rows.length >= ROWS_A_TURN) await breathe()
      return rows
    }
  }
}

/** Works on any datastore, as it relies on neither sorted queries nor atomic batches. A scan costs its whole folder. */
export class DatastoreTable implements Table {
  constructor (private readonly datastore: Datastore) {}

  async get (key: string): Promise<Uint8Array | undefined> {
    try {
      return await this.datastore.get(new Key(key))
    } catch (error) {
      if ((error as Error).name === 'NotFoundError') return undefined
      throw error
    }
  }

  async scan ({ gt, lt }: KeyRange, limit: number): Promise<Row[]> {
    let shared = 0
    while (shared < gt.length && gt[shared] === lt[shared]) shared++
    const keys: string[] = []
    const keepFirst = (): unknown => keys.sort(compareText).splice(limit)
    let passed = 0
    for await (const found of this.datastore.queryKeys({ prefix: gt.slice(0, gt.lastIndexOf('/', shared - 1)) })) {
      if (++passed % KEYS_A_TURN === 0) await breathe()
      const key = found.toString()
      if (key > gt && key < lt && keys.push(key) > 2 * limit) keepFirst()
    }
    keepFirst()
    const rows: Row[] = []
    for (const key of keys) {
      const value = await this.get(key)
      if (value != null) rows.push([key, value])
    }
    // Rows that vanished meanwhile must not make a full page look like the last.
    const isShort = keys.length === limit && rows.length < limit
    return isShort ? rows.concat(await this.scan({ gt: keys[limit - 1], lt }, limit - rows.length)) : rows
  }

  async write (writes: Write[]): Promise<void> {
    for (const [key, value] of writes) {
      await (value == null ? this.datastore.delete(new Key(key)) : this.datastore.put(new Key(key), value))
    }
  }
}
