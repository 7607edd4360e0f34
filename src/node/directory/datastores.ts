// Which kind of store a data directory holds.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { quotePath, usageError } from '../../files/errors.js'
import { createDirectory } from '../../files/durable.js'
import { openRecordsDatastore } from './level.js'
import type { Datastore } from 'interface-datastore'

const PATHS = { level: 'records', sqlite: 'records.sqlite' }

export type DatastoreKind = keyof typeof PATHS
export type DirectoryDatastore = Datastore & { open(): Promise<void>, close(): Promise<void> }

export function kindsHeldIn (directory: string): DatastoreKind[] {
  return (['level', 'sqlite'] as const).filter(kind => existsSync(join(directory, PATHS[kind])))
}

/** Opens the store that is there, or makes one. Starting empty beside the other kind would look like lost records. */
export async function openDatastore (directory: string, wanted?: DatastoreKind): Promise<DirectoryDatastore> {
  const held = kindsHeldIn(directory)
  const kind = wanted ?? held[0] ?? 'level'
  const other = held.find(each => each !== kind)
  if (other != null) {
    const remedy = held.includes(kind)
      ? `move ${PATHS.level} or ${PATHS.sqlite} away`
      : `use --datastore ${other}, or carry the records to a new directory with drs export and drs import`
    throw usageError(`${quotePath(directory)} holds ${held.map(each => `a ${each} store`).join(' and ')}; ${remedy}`)
  }
  await createDirectory(directory)
  if (kind === 'level') return openRecordsDatastore(directory)
  const { SqliteDatastore } = await import('./sqlite.js')
  const datastore = new SqliteDatastore(join(directory, PATHS.sqlite))
  await datastore.open()
  return datastore
}
