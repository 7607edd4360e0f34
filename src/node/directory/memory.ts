import { BaseDatastore } from 'datastore-core/base'
import { Key } from 'interface-datastore'
import { NotFoundError } from 'interface-store'
import { MemoryLevel } from 'memory-level'
import type { KeyQuery, Pair, Query } from 'interface-datastore'

/** Sorted, unlike `MemoryDatastore`, which scans everything at each query. `LevelDatastore` would load LevelDB too. */
export class SortedMemoryDatastore extends BaseDatastore {
  /** The store reads and writes this directly. */
  readonly db = new MemoryLevel<string, Uint8Array>({ valueEncoding: 'view', storeEncoding: 'view' })

  async open (): Promise<void> {
    await this.db.open()
  }

  async close (): Promise<void> {
    await this.db.close()
  }

  override async put (key: Key, value: Uint8Array): Promise<Key> {
    await this.db.put(key.toString(), value)
    return key
  }

  override async get (key: Key): Promise<Uint8Array> {
    const value = await this.db.get(key.toString())
    if (value == null) throw new NotFoundError()
    return value
  }

  override async has (key: Key): Promise<boolean> {
    return await this.db.get(key.toString()) != null
  }

  override async delete (key: Key): Promise<void> {
    await this.db.del(key.toString())
  }

  override async* _all ({ prefix = '' }: Pick<Query, 'prefix'>): AsyncGenerator<Pair> {
    for await (const [key, value] of this.db.iterator({ gte: prefix })) {
      if (!key.startsWith(prefix)) return
      yield { key: new Key(key, false), value }
    }
  }

  override async* _allKeys (query: KeyQuery): AsyncGenerator<Key> {
    for await (const { key } of this._all(query)) yield key
  }
}
