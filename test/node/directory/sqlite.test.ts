import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { cp, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { Key } from 'interface-datastore'
import { describe, expect, onTestFinished, test } from 'vitest'
import { checkStore, createNode } from '../../../src/index.js'
import { kindsHeldIn, openDatastore } from '../../../src/node/directory/datastores.js'
import { SqliteDatastore } from '../../../src/node/directory/sqlite.js'
import { tableSymbol } from '../../../src/store/table.js'
import { TestClock } from '../../support/clock.js'
import { all, coded, startNode, tempDirectory, valuesOf } from '../../support/fixtures.js'

const hasSqlite = process.getBuiltinModule('node:sqlite') != null
const keysOf = async (datastore, prefix?: string) => (await all(datastore.queryKeys({ prefix }))).map(String)

async function open (path?: string) {
  const datastore = new SqliteDatastore(path ?? join(await tempDirectory(), 'new', 'data.sqlite'))
  await datastore.open()
  onTestFinished(async () => datastore.close())
  return datastore
}

test('a node keeps to its LevelDB in a directory that holds both kinds', async () => {
  const directory = await tempDirectory()
  const first = await startNode({ directory })
  await first.services.drs.publish('greeting', 'hello')
  await first.stop()
  await writeFile(join(directory, 'records.sqlite'), '')
  expect(valuesOf(await (await startNode({ directory })).services.drs.get('greeting'))).toEqual(['hello'])
})

async function openFixture (name: string) {
  const directory = await tempDirectory()
  await cp(new URL(`../../fixtures/${name}`, import.meta.url), directory, { recursive: true })
  const datastore = await openDatastore(directory)
  onTestFinished(async () => datastore.close())
  return datastore
}

test.skipIf(hasSqlite)('names the Node that it needs', async () => {
  await expect(open()).rejects.toMatchObject({ code: 'ERR_UNSUPPORTED', message: expect.stringContaining('Node 22.13') })
})

describe.skipIf(!hasSqlite)('SqliteDatastore', () => {
  test('keeps odd keys and empty values, and finds them by prefix', async () => {
    const datastore = await open()
    const keys = ['/a', '/a\0b', '/a%', "/a'; DROP TABLE datastore; --", '/a_', '/aÿ', '/a😀']
    for (const key of ['/A', '/b', ...keys]) await datastore.put(new Key(key), new Uint8Array())
    expect(await keysOf(datastore, '/a')).toEqual(keys)
    expect(await keysOf(datastore, '/a%')).toEqual(['/a%'])
    expect(await datastore.get(new Key('/a\0b'))).toEqual(new Uint8Array())
  })

  test("scans a range without its ends, in order, for the store's table", async () => {
    const table = (await open())[tableSymbol]
    await table.write(['/d', '/b', '/a', '/c', '/e'].map(key => [key, Uint8Array.of(1)]))
    const scan = async limit => (await table.scan({ gt: '/a', lt: '/e' }, limit)).map(([key]) => key)
    expect([await scan(10), await scan(2)]).toEqual([['/b', '/c', '/d'], ['/b', '/c']])
  })

  test('applies a batch in order, and none of one that fails', async () => {
    const datastore = await open()
    const batch = datastore.batch()
    batch.delete(new Key('/kept'))
    batch.put(new Key('/kept'), Uint8Array.of(1))
    await batch.commit()
    await expect(datastore[tableSymbol].write([['/kept', undefined], ['/new', Uint8Array.of(1)], ['/bad', 'not a blob']])).rejects.toMatchObject(coded('ERR_STORAGE'))
    await datastore.put(new Key('/later'), Uint8Array.of(1))
    expect(await keysOf(datastore)).toEqual(['/kept', '/later'])
  })

  test('admits one opener at a time', async () => {
    const first = await open()
    await expect(open(first.path)).rejects.toMatchObject(coded('ERR_DIRECTORY_IN_USE'))
    await first.close()
    await expect(first.has(new Key('/a'))).rejects.toMatchObject(coded('ERR_NOT_STARTED'))
    await open(first.path)
    await expect(first.open()).rejects.toMatchObject(coded('ERR_DIRECTORY_IN_USE'))
  })

  test('keeps out another process, and after its SIGKILL has whole batches and all that were acknowledged', async () => {
    const path = join(await tempDirectory(), 'data.sqlite')
    const child = spawn(process.execPath, ['--import', 'tsx', '--input-type=module', '-e', `
      import { writeSync } from 'node:fs'
      import { Key } from 'interface-datastore'
      import { SqliteDatastore } from './src/node/directory/sqlite.ts'
      const datastore = new SqliteDatastore(process.argv[1])
      await datastore.open()
      for (let round = 0; round < 5_000; round++) {
        const batch = datastore.batch()
        for (let index = 0; index < 50; index++) batch.put(new Key(round + '/' + index), new Uint8Array(100))
        await batch.commit()
        writeSync(1, '.')
      }
      setInterval(() => {}, 1_000)`, path], { stdio: ['ignore', 'pipe', 'inherit'] })
    onTestFinished(() => { child.kill('SIGKILL') })
    let acknowledged = 0
    child.stdout.on('data', dots => { acknowledged += dots.length })
    await expect.poll(() => acknowledged).toBeGreaterThan(5)
    await expect(open(path)).rejects.toMatchObject(coded('ERR_DIRECTORY_IN_USE'))
    child.kill('SIGKILL')
    await once(child, 'close')
    expect([acknowledged, acknowledged + 1]).toContain((await keysOf(await open(path))).length / 50)
  })

  test('refuses a file that is not a database', async () => {
    const path = join(await tempDirectory(), 'notes.txt')
    await writeFile(path, 'not a database\n'.repeat(20))
    await expect(open(path)).rejects.toMatchObject(coded('ERR_STORAGE'))
  })

  test("holds a node's records across a restart", async () => {
    const datastore = await open()
    const first = await createNode({ datastore })
    await first.services.drs.publish('greeting', 'hello')
    await first.stop()
    await datastore.close()
    const second = await createNode({ datastore: await open(datastore.path) })
    const record = await second.services.drs.resolve('greeting')
    await second.stop()
    expect(record?.value).toBe('hello')
  })

  test('is what a node opens in a directory that holds it, at a restart too', async () => {
    const directory = await tempDirectory()
    const datastore = await openDatastore(directory, 'sqlite')
    const first = await createNode({ directory, datastore })
    await first.services.drs.publish('greeting', 'hello')
    await first.stop()
    await datastore.close()

    const node = await startNode({ directory })
    await expect(createNode({ directory })).rejects.toMatchObject(coded('ERR_DIRECTORY_IN_USE'))
    await node.stop()
    await (await openDatastore(directory)).close()
    await node.start()
    await node.services.drs.publish('later', 'too')
    expect([valuesOf(await node.services.drs.get('greeting')), kindsHeldIn(directory)]).toEqual([['hello'], ['sqlite']])
  })

  // The first release wrote this fixture, with the rows of the LevelDB one. Never regenerate it.
  test('opens a directory of format 1, with all that it holds', async () => {
    const [sqlite, level] = [await openFixture('format-1-sqlite'), await openFixture('format-1')]
    const rowsOf = async datastore => (await all<any>(datastore.query({}))).map(({ key, value }) => `${key} ${Buffer.from(value).toString('hex')}`)
    const rows = await rowsOf(sqlite)
    // test/store/format-1.test.ts shows what each of these rows means.
    expect([sqlite.constructor, rows.length, rows]).toEqual([SqliteDatastore, 103, await rowsOf(level)])

    const clock = new TestClock().shift(Date.UTC(2030, 0, 1, 0, 30) - Date.now())
    expect(await checkStore(sqlite, { clock })).toEqual({ records: 20, unverified: 0, problems: 0 })
    // It remembers one peer. Nothing is dialled, since some other program may have that port today.
    const store = (await startNode({ datastore: sqlite, clock, libp2p: { connectionGater: { denyDialPeer: () => true } } })).services.drs
    expect(await Promise.all(['text', 'chain', 'deleted'].map(async key => valuesOf(await store.get(key, { local: true }))))).toEqual([['hello'], [3], []])
    expect([store.pins().length, store.status().undelivered, store.peers().length]).toEqual([1, 1, 1])
  })
})
