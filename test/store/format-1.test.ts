// test/fixtures/format-1 was written by the first release. Every later one must open it, whole. Never regenerate it.
import { cp } from 'node:fs/promises'
import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { expect, it } from 'vitest'
import { checkStore, createRecord, formatKey } from '../../src/index.js'
import { openRecordsDatastore } from '../../src/node/directory/level.js'
import { DAY, HOUR, TestClock } from '../support/clock.js'
import { coded, startNode, tempDirectory, valuesOf } from '../support/fixtures.js'

const WRITTEN_AT = Date.UTC(2030, 0, 1)

it('opens a directory of format 1, with all that it holds', async () => {
  const directory = await tempDirectory()
  await cp(new URL('../fixtures/format-1', import.meta.url), directory, { recursive: true })
  const clock = new TestClock().shift(WRITTEN_AT + HOUR / 2 - Date.now())
  const datastore = await openRecordsDatastore(directory)
  expect(await checkStore(datastore, { clock })).toEqual({ records: 20, unverified: 0, problems: 0 })
  await datastore.close()

  const privateKey = await generateKeyPairFromSeed('Ed25519', new Uint8Array(32).fill(1))
  // It remembers one peer. Nothing is dialled, since some other program may have that port today.
  const node = await startNode({ directory, privateKey, clock, libp2p: { connectionGater: { denyDialPeer: () => true } } })
  const store = node.services.drs
  const read = async key => valuesOf(await store.get(key))
  expect(await Promise.all(['text', 'ttl', 'sealed', `/iprs/${node.peerId}/delegated`, 'undelivered', 'pinned'].map(read)))
    .toEqual([['hello'], [{ a: [1, Uint8Array.of(2)] }], ['secret'], ['by a delegate'], ['queued'], ['from a stranger']])
  expect(await store.get('deleted', { local: true })).toEqual([])
  expect(await read('crowded')).toHaveLength(10)
  expect(valuesOf((await store.history('chain')).records)).toEqual([3, 2, 1])
  expect(store.pins().map(formatKey)).toEqual([formatKey('pinned')])
  expect([store.status().undelivered, store.peers().length]).toEqual([1, 1])
  for (const key of ['deleted', 'replaced']) {
    await expect(store.put(key, await createRecord(privateKey, { key, value: 'old', version: 1, clock }))).rejects.toMatchObject(coded('ERR_STALE'))
  }
  const loose = await createRecord(privateKey, { key: 'loose', value: 'waiting', clock: { now: () => WRITTEN_AT, after: clock.after } })
  expect(await store.dag.get(loose.cid)).toEqual(loose.blocks[0])

  const { version } = (await store.resolve('kept alive'))!
  clock.shift(DAY / 2)
  await expect.poll(async () => clock.advance(1_000) ?? store.resolve('kept alive', { local: true })).toMatchObject({ value: 'still here', version: version + 1 })
})
