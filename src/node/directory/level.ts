import { mkdir, statfs } from 'node:fs/promises'
import { join } from 'node:path'
import { STORE } from '../../common/defaults.js'
import { LevelTable } from '../../store/level-table.js'
import { tableSymbol } from '../../store/table.js'
import { storeInUse, unopenedStore } from '../../files/errors.js'
import { claimLevelFolder } from './lock.js'
import type { SortedMemoryDatastore } from './memory.js'
import type { LevelDatastore } from 'datastore-level'

/** Each kind of store is loaded only by the nodes that use it. */
export async function openMemoryDatastore (): Promise<SortedMemoryDatastore> {
  const { SortedMemoryDatastore } = await import('./memory.js')
  const datastore = new SortedMemoryDatastore()
  await datastore.open()
  return datastore
}

/** The LevelDB in a data directory. Its lock admits one process. */
export async function openRecordsDatastore (directory: string): Promise<LevelDatastore> {
  const { LevelDatastore } = await import('datastore-level')
  const path = join(directory, 'records')
  const claim = async (): Promise<() => void> => {
    await mkdir(path, { recursive: true }).catch(error => { throw unopenedStore(path, error) })
    const release = claimLevelFolder(path)
    if (release == null) throw storeInUse(directory)
    return release
  }
  // Before the datastore is made, since that opens itself.
  let release: (() => void) | undefined = await claim()
  const datastore = new LevelDatastore(path, { maxOpenFiles: STORE.levelOpenFiles, cacheSize: STORE.levelCacheBytes })
  const close = async (): Promise<void> => {
    await datastore.db.close()
    release?.()
    release = undefined
  }
  const open = async (): Promise<void> => {
    release ??= await claim()
    try {
      // The datastore's own open drops the cause.
      await datastore.db.open()
    } catch (error) {
      await close()
      const cause = (error as Error).cause as (Error & { code?: string }) | undefined
      throw cause?.code === 'LEVEL_LOCKED' ? storeInUse(directory) : unopenedStore(path, error, cause)
    }
  }
  await open()
  const hasRoom = async (): Promise<boolean> => {
    const { bavail, bsize } = await statfs(path)
    return bavail * bsize >= STORE.reopenRoomBytes
  }
  return Object.assign(datastore, { open, close, [tableSymbol]: new LevelTable(datastore.db, hasRoom) })
}
