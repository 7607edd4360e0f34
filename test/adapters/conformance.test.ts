import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { MemoryDatastore, MountDatastore, NamespaceDatastore } from 'datastore-core'
import { FsDatastore } from 'datastore-fs'
import { LevelDatastore } from 'datastore-level'
import { Key } from 'interface-datastore'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { recordStoreTests } from '../../src/adapters/conformance.js'
import { systemClock } from '../../src/common/clock.js'
import { checkStore, openLocalStore } from '../../src/index.js'
import { openMemoryDatastore } from '../../src/node/directory/level.js'
import { SqliteDatastore } from '../../src/node/directory/sqlite.js'
import { DAY, TestClock } from '../support/clock.js'
import { all } from '../support/fixtures.js'
import { sharedTestnet } from '../support/network.js'
import type { RecordStore } from '../../src/index.js'

const opened = async datastore => {
  await datastore.open()
  return datastore
}

// Some sit right beside the store's own keys.
const FOREIGN = ['/app/drs', '/app/drs-old/m/1', '/app/drsx', '/app/other/1', '/drs-old/x/0', '/drsx/m/1', '/other/drs/meta', '/zzz']

/** `root` is the datastore that others share, and `own` the start of the keys that the store may touch in it. */
const DATASTORES: Record<string, (directory: string) => Promise<{ root: any, datastore?: any, own?: string }>> = {
  MemoryDatastore: async () => ({ root: new MemoryDatastore() }),
  'sorted memory': async () => ({ root: await openMemoryDatastore() }),
  LevelDB: async directory => ({ root: await opened(new LevelDatastore(directory)) }),
  'datastore-fs': async directory => ({ root: await opened(new FsDatastore(directory)) }),
  SQLite: async directory => ({ root: await opened(new SqliteDatastore(join(directory, 'records.sqlite'))) }),
  'a namespace': async () => {
    const root = new MemoryDatastore()
    return { root, datastore: new NamespaceDatastore(root, new Key('/app')), own: '/app/drs/' }
  },
  'a mount': async () => ({
    root: new MountDatastore(['/app', '/drs', '/'].map(prefix => ({ prefix: new Key(prefix), datastore: new MemoryDatastore() })))
  })
}

for (const [kind, open] of Object.entries(DATASTORES)) {
  describe.skipIf(kind === 'SQLite' && process.getBuiltinModule('node:sqlite') == null)(`the local store on ${kind}`, () => {
    const clock = new TestClock()
    let directory, root, datastore, own

    beforeAll(async () => {
      directory = await mkdtemp(join(tmpdir(), 'drs-test-'));
      ({ root, datastore = root, own = '/drs/' } = await open(directory))
      for (const key of FOREIGN) await root.put(new Key(key), Buffer.from(key))
    })
    afterAll(async () => {
      await root.close?.()
      await rm(directory, { recursive: true })
    })

    const setup = async () => openLocalStore(datastore, { clock })
    for (const { name, run } of recordStoreTests({ clock, setup, teardown: async store => store.close() })) test(name, run)

    test('leaves a sound store, sweeps it, and touches no other data', async () => {
      const keys = async () => (await all<Key>(root.queryKeys({}))).map(String)
      expect(await checkStore(datastore, { clock })).toMatchObject({ problems: 0, unverified: 0 })
      const before = (await keys()).length
      const store = await setup()
      clock.advance(3 * DAY)
      await expect.poll(async () => (await keys()).length).toBeLessThan(before / 4)
      await store.close()
      expect((await keys()).filter(key => !key.startsWith(own)).sort()).toEqual(FOREIGN)
      for (const key of FOREIGN) expect(Buffer.from(await root.get(new Key(key))).toString()).toBe(key)
    })
  })
}

describe('the DHT, written at one node and read at another', () => {
  const clock = new TestClock()
  const { stores } = sharedTestnet({ size: 5, replicas: 3, clock })

  const setup = (): RecordStore => {
    const [writer, reader] = stores
    return { put: async (...args) => writer.put(...args), get: async (...args) => reader.get(...args) }
  }
  for (const { name, run } of recordStoreTests({ clock, setup })) test(name, run)
})

describe('the suite', () => {
  const receipt = ({ cid }) => ({ cid, version: 1, replicas: 1, changed: true })
  const ignoring = (code: string) => (store: RecordStore) => ({
    put: async (key, bundle, options) => store.put(key, bundle, options).catch(error => error.code === code ? receipt(bundle) : Promise.reject(error))
  })
  const reading = change => (store: RecordStore) => ({ get: async (key, options) => change(await store.get(key, options)) })

  const BROKEN: Array<[fault: string, spoil: (store: RecordStore) => Partial<RecordStore>, caughtBy: string]> = [
    ['stores nothing', () => ({ put: async (_, bundle) => receipt(bundle) }), 'returns a record as it was signed'],
    ['says yes to forgeries', ignoring('ERR_INVALID_SIGNATURE'), 'refuses a forged signature'],
    ['says yes to strangers', ignoring('ERR_NOT_AUTHORIZED'), 'refuses a stranger under an owned key'],
    ['says yes to replays', ignoring('ERR_STALE'), 'keeps a replaced record out after its successor has expired'],
    ['drops error codes', store => ({ put: async (...args) => store.put(...args).catch(() => Promise.reject(new Error('no'))) }), 'refuses a bundle that lacks a block'],
    ['always claims a change', store => ({ put: async (...args) => ({ ...await store.put(...args), changed: true }) }), 'takes the same record twice, and says that nothing changed'],
    ['ignores signals', store => ({ get: async key => store.get(key) }), 'does nothing once its signal has aborted'],
    ['returns one record a key', reading(records => records.slice(0, 1)), 'keeps a record for each signer and id, best first'],
    ['returns the worst first', reading(records => records.reverse()), 'keeps a record for each signer and id, best first'],
    ['turns bytes into lists', reading(records => records.map(record => Object.assign(record, { value: record.value instanceof Uint8Array ? [...record.value] : record.value }))), 'keeps every kind of value'],
    ['caches for ever', store => {
      const cache = new Map()
      return { get: async key => cache.get(key) ?? cache.set(key, store.get(key)).get(key) }
    }, 'stops returning a record at the end of its range or its time to live']
  ]

  test.each(BROKEN)('fails a store that %s', async (_, spoil, caughtBy) => {
    const clock = new TestClock()
    const store = await openLocalStore(new MemoryDatastore(), { clock })
    const tests = recordStoreTests({ clock, setup: () => ({ ...store, ...spoil(store) }), teardown: async () => store.close() })
    await expect(tests.find(({ name }) => name === caughtBy)!.run()).rejects.toMatchObject({ name: 'ConformanceError' })
  })

  test('waits in real time for a store whose clock it cannot move, and tears down', async () => {
    // The suite's real time is this clock, which jumps where it would have waited.
    const clock = new TestClock()
    vi.spyOn(systemClock, 'now').mockImplementation(() => clock.now())
    const after = vi.spyOn(systemClock, 'after').mockImplementation((ms, callback) => {
      clock.advance(ms)
      return clock.after(0, callback)
    })
    onTestFinished(() => { vi.restoreAllMocks() })
    const teardown = vi.fn(async store => store.close())
    const tests = recordStoreTests({ setup: async () => openLocalStore(new MemoryDatastore(), { clock }), teardown })
    await tests.find(({ name }) => name.startsWith('keeps a replaced record out'))!.run()
    expect(after).toHaveBeenCalledExactlyOnceWith(2_200, expect.any(Function))
    expect(teardown).toHaveBeenCalledOnce()
  })
})
