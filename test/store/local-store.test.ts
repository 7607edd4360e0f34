import * as dagCbor from '@ipld/dag-cbor'
import { MemoryDatastore } from 'datastore-core/memory'
import fc from 'fast-check'
import { Key } from 'interface-datastore'
import { describe, expect, it, vi } from 'vitest'
import { sha256Hex } from '../../src/common/platform.js'
import { WHOLE_KEYSPACE, splitZone } from '../../src/common/zone.js'
import { checkStore, createRecord } from '../../src/index.js'
import { openRecordsDatastore } from '../../src/node/directory/level.js'
import { BUNDLES, ENTRIES, encodeEntry, pathOf } from '../../src/store/layout.js'
import { DAY, HOUR, MINUTE } from '../support/clock.js'
import { coded, newSigner, tempDirectory } from '../support/fixtures.js'
import { flipBit, forgedRecord, packOf } from '../support/forge.js'
import { openStore, stillClock } from '../support/store.js'

const alice = await newSigner()
const signerAt = clock => async (options, signer = alice) => createRecord(signer.key, { key: 'k', value: 'v', clock, ...options })

async function setUp (options?) {
  const opened = await openStore(options)
  const pass = async ms => {
    opened.clock.time += ms
    await opened.store.sweep()
  }
  return { ...opened, pass, sign: signerAt(opened.clock) }
}

describe('expiry', () => {
  it('hides a record at its end, and the sweep leaves no row behind', async () => {
    const { put, sign, values, rows, clock, store } = await setUp()
    await put(await sign({ expiresInMs: HOUR }), { source: 'a'.repeat(16) })
    await store.putLoose(sha256Hex('block'), new TextEncoder().encode('block'))
    clock.time += HOUR - 1
    expect(await values('k')).toEqual(['v'])
    clock.time += 1
    expect(await values('k')).toEqual([])
    expect(await store.sweep()).toBe(2)
    expect(await rows()).toEqual({})
    expect(store.usage).toEqual({ bytes: 0, records: 0, undelivered: 0 })
  })

  it('holds a record that is not valid yet, hidden', async () => {
    const { put, sign, values, pass, clock } = await setUp()
    await put(await sign({ notBefore: new Date(clock.now() + HOUR) }))
    await pass(54 * MINUTE)
    expect(await values('k')).toEqual([])
    await pass(MINUTE)
    expect(await values('k')).toEqual(['v'])
  })

  it('ends a lease 30 days after the last explicit put, which no copy extends', async () => {
    const { put, sign, values, pass } = await setUp()
    const bundle = await sign({ expiresInMs: Infinity })
    await put(bundle)
    await pass(20 * DAY)
    await put(bundle)
    await pass(29 * DAY)
    await put(bundle, { liveMs: DAY + 500 })
    await put(bundle, { liveMs: 1 })
    await pass(DAY - 1)
    expect(await values('k')).toEqual(['v'])
    await pass(1)
    expect(await values('k')).toEqual([])
  })

  it.each([['a short-lived successor', { expiresInMs: MINUTE }], ['a tombstone', { tombstone: true, value: undefined }]])('keeps a record out after %s has expired, for as long as it could come back', async (_name, successor) => {
    const { put, sign, values, pass, rows } = await setUp()
    const old = await sign({ version: 1, expiresInMs: 100 * DAY })
    await put(old)
    await put(await sign({ version: 2, ...successor }))
    await pass(99 * DAY)
    expect(await put(old)).toBe('stale')
    expect(await values('k')).toEqual([])
    await pass(DAY)
    expect(await rows()).toEqual({})
  })

  it('honours a signed guard on a replica that never saw what it guards against', async () => {
    const { put, sign, pass } = await setUp()
    const old = await sign({ expiresInMs: Infinity })
    await put(await sign({ previous: old, expiresInMs: MINUTE }))
    await pass(1_000 * DAY)
    expect(await put(old)).toBe('stale')
  })
})

describe('limits', () => {
  it("refuse a key's and a signer's surplus slots, even in one commit, but not an update", async () => {
    const { put, sign } = await setUp({ limits: { maxSlotsPerKey: 3, maxSlotsPerSigner: 2 } })
    const outcomes = await Promise.all((await Promise.all(['a', 'b', 'c'].map(async id => sign({ id, version: 1 })))).map(async bundle => put(bundle).catch(error => error.code)))
    expect(outcomes).toEqual(['stored', 'stored', 'ERR_SIGNER_FULL'])
    await put(await sign({}, await newSigner()))
    await expect(put(await sign({}, await newSigner()))).rejects.toMatchObject(coded('ERR_KEY_FULL'))
    expect(await put(await sign({ id: 'a', version: 2 }))).toBe('stored')
    for (const id of ['a', 'b', 'c']) expect(await put(await sign({ key: `/iprs/${alice.id}/own`, id }))).toBe('stored')
  })

  it('refuse newcomers to a full store, after dropping what has expired, and never an update or a deletion', async () => {
    const { put, sign, values, clock } = await setUp({ limits: { maxStoreBytes: 2_000 } })
    await put(await sign({ key: 'short', expiresInMs: MINUTE }))
    await put(await sign({ version: 1 }))
    await expect(put(await sign({ key: 'new' }))).rejects.toMatchObject({ code: 'ERR_STORE_FULL', message: expect.stringContaining('maxStoreBytes') })
    clock.time += MINUTE
    expect(await put(await sign({ key: 'new' }))).toBe('stored')
    expect(await put(await sign({ version: 2, value: 'x'.repeat(60_000) }))).toBe('stored')
    expect(await put(await sign({ version: 3, tombstone: true, value: undefined }))).toBe('stored')
    expect(await values('new')).toEqual(['v'])
  })

  it('give one peer a quarter of the store', async () => {
    const { put, sign } = await setUp({ limits: { maxStoreBytes: 8_000 } })
    for (const key of ['a', 'b']) await put(await sign({ key }), { source: 'a'.repeat(16) })
    await expect(put(await sign({ key: 'c' }), { source: 'a'.repeat(16) })).rejects.toMatchObject(coded('ERR_PEER_QUOTA'))
    expect(await put(await sign({ key: 'c' }), { source: 'b'.repeat(16) })).toBe('stored')
  })
})

describe('damage', () => {
  it('to a bundle gets its record deleted with all of its rows', async () => {
    const { put, sign, values, rows, datastore, entries } = await setUp()
    await put(await sign({}))
    const key = new Key(BUNDLES + (await entries('k'))[0].hash)
    await datastore.put(key, flipBit(await datastore.get(key), 200))
    expect(await values('k')).toEqual([])
    expect(await rows()).toEqual({})
  })

  it('that is a forgery with a matching index gets it deleted too', async () => {
    const { put, sign, values, rows, datastore, entries } = await setUp()
    await put(await sign({}))
    const [entry] = await entries('k')
    const packed = packOf(await forgedRecord(alice.key, 'k'))
    await datastore.put(new Key(BUNDLES + entry.hash), packed)
    await datastore.put(new Key(ENTRIES + pathOf(entry)), encodeEntry({ ...entry, checksum: sha256Hex(packed).slice(0, 32) }))
    expect(await values('k')).toEqual([])
    expect(await rows()).toEqual({})
  })

  it('to any row is found by check, is never served, and is mended by a repair and a fresh copy', async () => {
    const clock = stillClock()
    const sign = signerAt(clock)
    const first = await sign({ scheme: 'chain', value: 'old' })
    const bundles = [first, await sign({ scheme: 'chain', previous: first }), await sign({ id: 'other' })]
    const filled = async () => {
      const opened = await openStore({ clock })
      for (const bundle of bundles) await opened.put(bundle, { source: 'a'.repeat(16) })
      return opened
    }
    const sound = await (await filled()).rows()
    for (const row of Object.keys(sound)) {
      for (const isDeleted of [true, false]) {
        const { datastore, values, put, rows } = await filled()
        await (isDeleted ? datastore.delete(new Key(row)) : datastore.put(new Key(row), sound[row] === '' ? Uint8Array.of(1) : flipBit(Buffer.from(sound[row], 'hex'), 5)))
        const damaged = await rows()
        expect((await checkStore(datastore, { clock })).problems, row).toBeGreaterThan(0)
        expect(await rows()).toEqual(damaged)
        expect(['v', 'v']).toEqual(expect.arrayContaining(await values('k')))
        await checkStore(datastore, { clock, repair: true })
        expect(await checkStore(datastore, { clock }), row).toMatchObject({ problems: 0 })
        for (const bundle of bundles) await put(bundle, { source: 'a'.repeat(16) })
        expect(await rows(), row).toEqual(sound)
      }
    }
  })

  it("is not what a record outside today's limits has: it stays on disk", async () => {
    const { put, sign, datastore, rows } = await setUp()
    await put(await sign({ value: 'x'.repeat(100) }))
    const before = await rows()
    expect(await (await openStore({ datastore, limits: { maxValueBytes: 10 } })).values('k')).toEqual([])
    expect(await checkStore(datastore, { repair: true, limits: { maxValueBytes: 10 } })).toEqual({ records: 1, unverified: 1, problems: 0 })
    expect(await rows()).toEqual(before)
  })
})

describe('writes', () => {
  it('leave the old record or the new one, wherever a datastore without atomic batches crashes', async () => {
    for (let allowed = 0, hasCrashed = true; hasCrashed; allowed++) {
      const datastore = new MemoryDatastore()
      const { put, sign } = await setUp({ datastore })
      await put(await sign({ version: 1, value: 'old' }))
      let left = allowed
      const spies = (['put', 'delete'] as const).map(method => vi.spyOn(datastore, method).mockImplementation((...args: any[]) => {
        if (left-- <= 0) throw new Error('crash')
        return (MemoryDatastore.prototype[method] as any).apply(datastore, args)
      }))
      const bundles = [await sign({ version: 2, value: 'new', expiresInMs: HOUR }), await sign({ id: 'more', value: 'more' })]
      hasCrashed = await Promise.all(bundles.map(async bundle => put(bundle))).then(() => false, () => true)
      spies.forEach(spy => spy.mockRestore())

      const reopened = await setUp({ datastore })
      expect((await reopened.values('k')).filter(value => value !== 'more')).toEqual([hasCrashed ? expect.stringMatching(/old|new/) : 'new'])
      for (const bundle of bundles) await reopened.put(bundle)
      expect((await reopened.values('k')).sort()).toEqual(['more', 'new'])
      await reopened.pass(3 * DAY)
      expect(await reopened.entries('k')).toEqual([])
    }
  })

  it('share one fsynced batch, fail together when it fails, and work again afterwards', async () => {
    const datastore = await openRecordsDatastore(await tempDirectory())
    const { put, sign, values, store } = await setUp({ datastore })
    const writes = []
    const batch = datastore.db.batch.bind(datastore.db) as any
    vi.spyOn(datastore.db, 'batch').mockImplementation((() => {
      const chained = batch()
      const write = chained.write.bind(chained)
      chained.write = async options => writes.push(options) === 1 ? Promise.reject(new Error('IO error: /srv/drs/records/000003.log: No space left on device')) : write(options)
      return chained
    }) as any)
    const bundles = await Promise.all(['a', 'b', 'c'].map(async id => sign({ id })))

    expect(await Promise.all(bundles.map(async bundle => put(bundle).catch(error => `${error.code} ${error.message}`)))).toEqual(Array(3).fill(expect.stringMatching(/^ERR_STORAGE .*\(IO error: 000003.log: No space/)))
    expect([await values('k'), store.committer.isWritable]).toEqual([[], false])
    await Promise.all(bundles.map(async bundle => put(bundle)))
    expect([await values('k'), store.committer.isWritable]).toEqual([['v', 'v', 'v'], true])
    expect(writes).toEqual([{ sync: true }, { sync: true }])
    await store.close()
    await datastore.close()
  })

  it('are refused, with nothing touched, on a store of a later format', async () => {
    const datastore = new MemoryDatastore()
    await datastore.put(new Key('/drs/meta'), dagCbor.encode({ version: 2 }))
    await expect(openStore({ datastore })).rejects.toMatchObject(coded('ERR_STORE_VERSION'))
    await expect(checkStore(datastore, { repair: true })).rejects.toMatchObject(coded('ERR_STORE_VERSION'))
    expect([...datastore.query({}) as any]).toEqual([{ key: new Key('/drs/meta'), value: dagCbor.encode({ version: 2 }) }])
  })
})

describe('zone digests', () => {
  it('that followed the writes equal those of a fresh scan, even when writes land during a scan', async () => {
    const { put, sign, store, datastore, clock, pass } = await setUp()
    const zones = [WHOLE_KEYSPACE, ...splitZone(WHOLE_KEYSPACE, 2), { mask: 0x10000001, value: 1 }]
    const writes = fc.sample(fc.record({ key: fc.nat(900).map(String), version: fc.nat(5), expiresInMs: fc.constantFrom(MINUTE, DAY) }), { seed: 6, numRuns: 1_500 })
    const bundles = await Promise.all(writes.map(async options => sign(options)))
    await Promise.all(bundles.slice(0, 1_200).map(async bundle => put(bundle)))
    const scan = store.digests.of(zones)
    for (const bundle of bundles.slice(1_200)) await put(bundle)
    await scan
    await pass(HOUR)
    const digests = await store.digests.of(zones)
    expect(digests).toEqual(await (await openStore({ datastore, clock })).store.digests.of(zones))
    expect(digests[0].count).toBe(store.usage.records)
  })

  it("of a node's own zones outlast the thousands of parts into which repair splits them", async () => {
    const { put, sign, store } = await setUp()
    for (const key of 'abcdefghijklmnop') await put(await sign({ key }))
    const own = [{ mask: 1, value: 0 }, { mask: 1, value: 1 }]
    await store.digests.of(own)
    for (const part of splitZone(WHOLE_KEYSPACE, 3)) await store.digests.of(splitZone(part, 10))
    const onScanned = vi.fn()
    await store.digests.of(own, undefined, onScanned)
    expect(onScanned).not.toHaveBeenCalled()
  })
})
