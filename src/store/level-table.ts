import { DatastoreTable, tableSymbol } from './table.js'
import type { KeyRange, Row, Table, Write } from './table.js'
import type { LevelDatastore } from 'datastore-level'
import type { Datastore } from 'interface-datastore'

type Level = LevelDatastore['db']

/** Goes past the Datastore API, which has no fsync and no cursor. */
export class LevelTable implements Table {
  private isSpoilt = false

  constructor (
    private readonly db: Level,
    private readonly hasRoomToReopen: () => Promise<boolean> = async () => true
  ) {}

  get (key: string): Uint8Array | undefined | Promise<Uint8Array | undefined> {
    // A cached read costs a tenth of the trip through the thread pool.
    const canReadAtOnce = this.db.status === 'open' && (this.db.supports as { getSync?: boolean }).getSync === true
    return canReadAtOnce ? this.db.getSync(key) : this.db.get(key)
  }

  async scan ({ gt, lt }: KeyRange, limit: number): Promise<Row[]> {
    return this.db.iterator({ gt, lt, limit, highWaterMarkBytes: 1_048_576 }).all()
  }

  async write (writes: Write[]): Promise<void> {
    const batch = this.db.batch()
    try {
      for (const [key, value] of writes) {
        if (value == null) batch.del(key)
        else batch.put(key, value)
      }
      await batch.write({ sync: true })
    } catch (error) {
      this.isSpoilt = true
      throw error
    }
  }

  /** After a failed write LevelDB's log may end in half a record, and recovery would drop all that follows it. */
  async prepare (): Promise<void> {
    if (this.db.status === 'opening') await this.db.open({ passive: true })
    if (!this.isSpoilt) return
    if (!await this.hasRoomToReopen()) throw new Error('the disk is still full')
    await this.db.close()
    await this.db.open()
    this.isSpoilt = false
  }
}

export function tableOf (datastore: Datastore): Table {
  const { [tableSymbol]: own, db } = datastore as { [tableSymbol]?: Table, db?: Partial<Level> }
  if (own != null) return own
  const isLevel = typeof db?.iterator === 'function' && typeof db.batch === 'function'
  return isLevel ? new LevelTable(db as Level) : new DatastoreTable(datastore)
}
