import { BaseDatastore } from 'datastore-core/base'
import { Key } from 'interface-datastore'
import { NotFoundError } from 'interface-store'
import { BULK } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { checkedValue } from '../../store/datastore-value.js'
import { tableSymbol } from '../../store/table.js'
import { SqliteFile } from './sqlite-file.js'
import type { Row, Table, Write } from '../../store/table.js'
import type { AbortOptions } from '@libp2p/interface'
import type { Batch, KeyQuery, Pair, Query } from 'interface-datastore'

/**
 * A datastore in one SQLite file. Each write or batch is a transaction, on disk when it resolves. Needs Node 22.13 or
 * later.
 */
export class SqliteDatastore extends BaseDatastore {
  private file?: SqliteFile

  constructor (readonly path: string) {
    super()
    const table: Table = {
      get: key => this.opened().get(key),
      scan: async ({ gt, lt }, limit) => this.opened().scan(Buffer.from(`${gt}\0`), Buffer.from(lt), limit, true),
      write: async writes => this.opened().write(writes)
    }
    Object.assign(this, { [tableSymbol]: table })
  }

  /** Creates the file if need be, and locks it: a second opener gets `ERR_DIRECTORY_IN_USE`. */
  async open (): Promise<void> {
    this.file ??= new SqliteFile(this.path)
  }

  async close (): Promise<void> {
    this.file?.close()
    this.file = undefined
  }

  override async put (key: Key, value: Uint8Array, options?: AbortOptions): Promise<Key> {
    this.opened(options).write([[key.toString(), checkedValue(value)]])
    return key
  }

  override async get (key: Key, options?: AbortOptions): Promise<Uint8Array> {
    const value = this.opened(options).get(key.toString())
    if (value == null) throw new NotFoundError()
    return value
  }

  override async has (key: Key, options?: AbortOptions): Promise<boolean> {
    return this.opened(options).get(key.toString()) != null
  }

  override async delete (key: Key, options?: AbortOptions): Promise<void> {
    this.opened(options).write([[key.toString(), undefined]])
  }

  override batch (): Batch {
    let writes: Write[] = []
    return {
      put: (key, value) => { writes.push([key.toString(), checkedValue(value)]) },
      delete: key => { writes.push([key.toString(), undefined]) },
      commit: async options => {
        this.opened(options).write(writes)
        writes = []
      }
    }
  }

  override async* _all ({ prefix }: Query, options?: AbortOptions): AsyncGenerator<Pair> {
    for (const [key, value] of this.rows(prefix, true, options)) yield { key: new Key(key, false), value }
  }

  override async* _allKeys ({ prefix }: KeyQuery, options?: AbortOptions): AsyncGenerator<Key> {
    for (const [key] of this.rows(prefix, false, options)) yield new Key(key, false)
  }

  /** A page at a time, so that no cursor is open while the caller writes. */
  private* rows (prefix = '', withValues: boolean, options?: AbortOptions): Generator<Row> {
    // No byte of UTF-8 is 0xff.
    const before = Buffer.concat([Buffer.from(prefix), Buffer.of(0xff)])
    for (let from = prefix; ;) {
      const rows = this.opened(options).scan(Buffer.from(from), before, BULK.sqlitePageRows, withValues)
      for (const row of rows) {
        options?.signal?.throwIfAborted()
        yield row
      }
      if (rows.length < BULK.sqlitePageRows) return
      from = `${rows[rows.length - 1][0]}\0`
    }
  }

  private opened (options?: AbortOptions): SqliteFile {
    options?.signal?.throwIfAborted()
    if (this.file == null) throw new DrsError('ERR_NOT_STARTED', 'The SQLite datastore is closed; call open() first')
    return this.file
  }
}
