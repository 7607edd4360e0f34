// All of the SQL: one table of keys and values, in a file that one connection holds.
import { mkdirSync } from 'node:fs'
import { dirname } from 'node:path'
import { DrsError, coded } from '../../common/errors.js'
import { storeInUse, unopenedStore } from '../../files/errors.js'
import type { Row, Write } from '../../store/table.js'

// The part of node:sqlite that is used here. Node 20's types lack the module.
interface Statement {
  get(...parameters: unknown[]): { value: Uint8Array } | undefined
  all(...parameters: unknown[]): Array<{ key: Uint8Array, value: Uint8Array }>
  run(...parameters: unknown[]): unknown
}

interface Database {
  exec(sql: string): void
  prepare(sql: string): Statement
  close(): void
}

const SQLITE_BUSY = 5

// An exclusive connection keeps the lock of its first transaction until it closes, or its process dies.
// Keys are blobs, so that they sort by their bytes whatever they hold.
const SET_UP = `
  PRAGMA locking_mode = EXCLUSIVE;
  PRAGMA journal_mode = WAL;
  PRAGMA synchronous = FULL;
  PRAGMA fullfsync = ON;
  BEGIN EXCLUSIVE;
  CREATE TABLE IF NOT EXISTS datastore (key BLOB NOT NULL PRIMARY KEY, value BLOB NOT NULL) STRICT;
  COMMIT;`
const RANGE = 'FROM datastore WHERE key >= ? AND key < ? ORDER BY key LIMIT ?'
// Some releases of Node bind empty bytes as NULL.
const PUT = "INSERT INTO datastore VALUES (?, coalesce(?, x'')) ON CONFLICT (key) DO UPDATE SET value = excluded.value"

function connect (path: string): Database {
  const sqlite = process.getBuiltinModule('node:sqlite') as { DatabaseSync: new (path: string) => Database } | undefined
  if (sqlite == null) {
    const fault = `The SQLite datastore needs node:sqlite, which Node ${process.versions.node} lacks`
    throw new DrsError('ERR_UNSUPPORTED', `${fault}; use Node 22.13 or later, or the LevelDB datastore`)
  }
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
  return new sqlite.DatabaseSync(path)
}

function openingError (path: string, error: unknown): DrsError {
  if (error instanceof DrsError) return error
  const isLocked = (((error as { errcode?: number }).errcode ?? 0) & 0xff) === SQLITE_BUSY
  return isLocked ? storeInUse(path) : unopenedStore(path, error)
}

export class SqliteFile {
  private readonly database: Database
  private readonly statements: Record<'get' | 'put' | 'delete' | 'rows' | 'keys', Statement>

  constructor (path: string) {
    let database: Database | undefined
    try {
      database = connect(path)
      database.exec(SET_UP)
      this.statements = {
        get: database.prepare('SELECT value FROM datastore WHERE key = ?'),
        put: database.prepare(PUT),
        delete: database.prepare('DELETE FROM datastore WHERE key = ?'),
        rows: database.prepare(`SELECT key, value ${RANGE}`),
        keys: database.prepare(`SELECT key, x'' AS value ${RANGE}`)
      }
      this.database = database
    } catch (error) {
      database?.close()
      throw openingError(path, error)
    }
  }

  get (key: string): Uint8Array | undefined {
    return this.statements.get.get(Buffer.from(key))?.value
  }

  scan (from: Uint8Array, before: Uint8Array, limit: number, withValues: boolean): Row[] {
    // An empty lower bound could be bound as NULL, and every key starts with a slash anyway.
    const lowerBound = from.byteLength > 0 ? from : Buffer.of(0)
    const statement = withValues ? this.statements.rows : this.statements.keys
    const rows = statement.all(lowerBound, before, Number.isFinite(limit) ? limit : -1)
    return rows.map(({ key, value }) => [Buffer.from(key).toString(), value])
  }

  /** All of the writes, in order, or none. */
  write (writes: Write[]): void {
    try {
      this.database.exec('BEGIN')
      for (const [key, value] of writes) {
        if (value == null) this.statements.delete.run(Buffer.from(key))
        else this.statements.put.run(Buffer.from(key), value)
      }
      this.database.exec('COMMIT')
    } catch (error) {
      this.rollBack()
      throw coded(error, 'ERR_STORAGE', 'SQLite cannot write')
    }
  }

  close (): void {
    this.database.close()
  }

  private rollBack (): void {
    try {
      this.database.exec('ROLLBACK')
    } catch {
      // After a full disk or an I/O error, SQLite has rolled back by itself.
    }
  }
}
