import fc from 'fast-check'
import { expect, it, vi } from 'vitest'
import { createRecord } from '../../src/index.js'
import { openRecordsDatastore } from '../../src/node/directory/level.js'
import { parseKey } from '../../src/record/key.js'
import { DAY, HOUR, MINUTE } from '../support/clock.js'
import { coded, newSigner, tempDirectory } from '../support/fixtures.js'
import { openStore } from '../support/store.js'

const alice = await newSigner()
const signAt = async (clock, options) => createRecord(alice.key, { key: 'k', value: 'v', clock, ...options })

it('gives what the disk has, as keys grow, shrink and expire under reads', async () => {
  const { put, entries, store, datastore, clock } = await openStore()
  const write = fc.record({ key: fc.constantFrom('a', 'b', 'c'), id: fc.nat(11).map(String), expiresInMs: fc.constantFrom(MINUTE, HOUR, DAY) })
  for (const batch of fc.sample(fc.array(write, { minLength: 1, maxLength: 8 }), { seed: 3, numRuns: 60 })) {
    const bundles = await Promise.all(batch.map(async options => signAt(clock, options)))
    await Promise.all(bundles.flatMap((bundle, index) => [put(bundle), entries(batch[index].key)]))
    clock.time += 40 * MINUTE
    if (batch.length % 2 === 0) await store.sweep()
    const fresh = await openStore({ datastore, clock })
    for (const key of 'abc') expect(await entries(key)).toEqual(await fresh.entries(key))
  }
})

it('reads no row for a key that was just written', async () => {
  const { put, entries, datastore, clock } = await openStore()
  await put(await signAt(clock, {}))
  const getSync = vi.spyOn(datastore.db, 'getSync')
  expect(await entries('k')).toHaveLength(1)
  expect(getSync).not.toHaveBeenCalled()
})

it('shows, as the index of large keys does, a failed write that the reopened database has recovered', async () => {
  const datastore = await openRecordsDatastore(await tempDirectory())
  const { put, entries, store, clock } = await openStore({ datastore })
  const { db } = datastore as any
  const { position } = parseKey('k')
  await put(await signAt(clock, { id: 'first' }))

  // As when the fsync fails: the batch is in the log, and nothing shows it until the log is read again.
  const logged: any[] = []
  vi.spyOn(db, 'batch').mockImplementationOnce(() => ({
    put: (key, value) => logged.push({ type: 'put', key, value }),
    del: key => logged.push({ type: 'del', key }),
    write: async () => { throw new Error('IO error') }
  }))
  const open = db.open.bind(db)
  vi.spyOn(db, 'open').mockImplementationOnce(async () => open().then(async () => db.batch(logged)))
  const second = await signAt(clock, { id: 'second' })
  await expect(put(second)).rejects.toMatchObject(coded('ERR_STORAGE'))
  const counts = async () => [(await entries('k')).length, (await store.live.slotsOf(position)).length]
  expect(await counts()).toEqual([1, 1])

  expect(await put(second)).toBe('held')
  expect(await counts()).toEqual([2, 2])
  await store.close()
  await datastore.close()
})
