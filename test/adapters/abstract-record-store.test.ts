// The records here are made by the 2015 packages themselves.
import { createECDH, createHash, randomUUID } from 'node:crypto'
import { createRequire } from 'node:module'
import { promisify } from 'node:util'
import { describe, expect, test, vi } from 'vitest'
import { abstractRecordStore } from '../../src/adapters/abstract-record-store.js'
import { DAY, MINUTE, TestClock } from '../support/clock.js'
import { coded } from '../support/fixtures.js'
import { sharedTestnet } from '../support/network.js'

const require = createRequire(import.meta.url)
const requireLegacy = createRequire(require.resolve('abstract-record-store/tests'))
const [ipld, ecdsa, multihashing] = ['ipld', 'ecdsa', 'multihashing'].map(name => requireLegacy(name))

const clock = new TestClock()
const { stores } = sharedTestnet({ size: 5, replicas: 3, clock })

const hashOf = object => multihashing(ipld.marshal(object), 'sha2-256')
const context = { '@context': ipld.context.merkleweb }

function newKeys () {
  const keys = createECDH('secp256k1')
  keys.generateKeys()
  return keys
}

function legacyRecord (fields: object, { keys = newKeys(), signWith = keys } = {} as any) {
  const pubKey = { ...context, algorithm: { mlink: 'secp256k1' }, encoding: { mlink: 'raw' }, bytes: keys.getPublicKey() }
  const record = { ...context, scheme: { mlink: 'type-a' }, expires: clock.now() + DAY, ...fields }
  const bytes = ecdsa.sign(createHash('sha256').update(ipld.marshal(record)).digest(), signWith.getPrivateKey())
  const signature = { ...context, pubKey: { mlink: hashOf(pubKey) }, algorithm: { mlink: 'secp256k1' }, encoding: { mlink: 'binary' }, signee: { mlink: hashOf(record) }, bytes }
  return { pubKey, record, signature }
}

function adapterAt (node: number) {
  const adapter = abstractRecordStore(stores[node], { clock })
  const [put, get] = [promisify(adapter.put), promisify(adapter.get)]
  const stage = objects => Object.values(objects).forEach(object => adapter.mdagStore.put(object as object, hashOf(object)))
  return {
    adapter,
    stage,
    put,
    get,
    publish: async (key, objects) => {
      stage(objects)
      await put(key, objects.signature)
    },
    values: async key => (await get(key))!.map(({ value }) => value).sort()
  }
}

test('passes the published suite, unmodified, under tape', async () => {
  const harness = require('tape').createHarness()
  const results: any[] = []
  const stream = harness.createStream({ objectMode: true }).on('data', row => row.type === 'assert' && results.push(row))
  require('abstract-record-store/tests')(harness, { setup: (_, done) => done(null, abstractRecordStore(stores[0])), teardown: (_, done) => done() })
  await new Promise(resolve => stream.on('end', resolve))
  expect(results.map(({ ok }) => ok)).toEqual([true, true, true, true, true])
  expect(await adapterAt(4).values('bananas')).toEqual(['aaah the data!'])
})

describe('what that suite leaves out', () => {
  test('another node reads the very objects that were put, by multihash and under a multihash', async () => {
    const key = multihashing(Buffer.from(randomUUID()), 'sha2-256')
    const objects = legacyRecord({ expires: new Date(clock.now() + DAY), value: { z: [1.5, -3, 2 ** 40, null, true, new Date(5_000)], a: Buffer.from('é'), 7: 'é' } })
    const [writer, reader] = [adapterAt(0), adapterAt(1).adapter]
    writer.stage(objects)
    await writer.put(key, hashOf(objects.signature))
    const [error, records, signatures] = await new Promise<any[]>(resolve => reader.get(key, (...results) => resolve(results)))
    expect([error, records]).toEqual([null, [objects.record]])
    expect(signatures.map(hashOf)).toEqual([hashOf(objects.signature)])
    expect(reader.mdagStore.get(signatures[0].pubKey.mlink)).toEqual(objects.pubKey)
  })

  test('every record of every signer is returned, once', async () => {
    const key = randomUUID()
    const keys = newKeys()
    const records = [legacyRecord({ value: 'a' }, { keys }), legacyRecord({ value: 'b' }, { keys }), legacyRecord({ value: 'c' })]
    await Promise.all([...records, records[0]].map(async objects => adapterAt(0).publish(key, objects)))
    await adapterAt(1).publish(key, legacyRecord(records[2].record))
    const { r, s } = records[0].signature.bytes
    await adapterAt(1).publish(key, { ...records[0], signature: { ...records[0].signature, bytes: { r, s: ecdsa.curve.n.subtract(s) } } })
    expect(await adapterAt(2).values(key)).toEqual(['a', 'b', 'c', 'c'])
    expect(await adapterAt(2).values(randomUUID())).toEqual([])
  })

  const withSignature = fields => {
    const objects = legacyRecord({ value: 'bad' })
    return { ...objects, signature: { ...objects.signature, ...fields(objects.signature) } }
  }
  const INVALID: Array<[string, string, () => any]> = [
    ['a signature by another key', 'ERR_INVALID_SIGNATURE', () => legacyRecord({ value: 'bad' }, { signWith: newKeys() })],
    ['a signature with a changed limb', 'ERR_INVALID_SIGNATURE', () => withSignature(({ bytes: { r, s } }) => ({ bytes: { r: { ...r, 3: r[3] ^ 1 }, s } }))],
    ['a signature of zeros', 'ERR_INVALID_SIGNATURE', () => withSignature(() => ({ bytes: { r: { t: 0, s: 0 }, s: { t: 0, s: 0 } } }))],
    ['a signature that claims a billion limbs', 'ERR_INVALID_RECORD', () => withSignature(({ bytes: { r, s } }) => ({ bytes: { r: { ...r, t: 1e9 }, s } }))],
    ['no signature', 'ERR_INVALID_RECORD', () => withSignature(() => ({ bytes: null }))],
    ['another algorithm', 'ERR_INVALID_RECORD', () => withSignature(() => ({ algorithm: { mlink: 'rsa' } }))],
    ['a link that is text', 'ERR_INVALID_RECORD', () => withSignature(() => ({ signee: { mlink: 'x' } }))],
    ['a key off the curve', 'ERR_INVALID_RECORD', () => legacyRecord({}, { keys: { getPublicKey: () => Buffer.alloc(65, 4) }, signWith: newKeys() })],
    ['an unknown scheme', 'ERR_UNKNOWN_SCHEME', () => legacyRecord({ scheme: { mlink: 'type-z' } })],
    ['no expiry', 'ERR_INVALID_RECORD', () => legacyRecord({ expires: 'soon' })],
    ['an expiry in the past', 'ERR_EXPIRED', () => legacyRecord({ expires: clock.now() - 1 })]
  ]

  test.each(INVALID)('put refuses %s', async (_, code, make) => {
    const key = randomUUID()
    await expect(adapterAt(0).publish(key, make())).rejects.toMatchObject(coded(code))
    expect(await stores[1].get(key)).toEqual([])
  })

  test('put refuses objects that are missing, or filed under a false hash', async () => {
    const { adapter, put, stage } = adapterAt(0)
    const { pubKey, record, signature } = legacyRecord({ value: 'true' })
    await expect(put('k', hashOf(signature))).rejects.toMatchObject(coded('ERR_MISSING_BLOCK'))
    stage({ pubKey })
    await expect(put('k', signature)).rejects.toMatchObject(coded('ERR_MISSING_BLOCK'))
    adapter.mdagStore.put({ ...record, value: 'false' }, hashOf(record))
    await expect(put('k', signature)).rejects.toMatchObject(coded('ERR_INVALID_RECORD'))
    await expect(put('k', undefined as any)).rejects.toMatchObject(coded('ERR_INVALID_RECORD'))
  })

  test('get drops invalid records that went round put, and deletes those that its own node signed', async () => {
    const key = randomUUID()
    const carried = objects => Object.fromEntries(Object.entries(objects).map(([name, object]) => [name, ipld.marshal(object)]))
    const good = legacyRecord({ value: 'good' })
    const junk = [
      ...INVALID.map(([, , make]) => carried(make())),
      carried({ ...good, record: { ...good.record, value: 'swapped' } }),
      { ...carried(good), record: Buffer.alloc(60_000, 0x81) },
      'text'
    ]
    // Carried in the same way, a valid record does come back.
    for (const [index, value] of [carried(good), ...junk].entries()) await stores[0].publish(key, value, { id: `iprs-2015/${index}` })
    await stores[0].publish(key, 'native', { id: 'native' })

    expect(await adapterAt(1).values(key)).toEqual(['good'])
    expect(await stores[1].get(key)).toHaveLength(junk.length + 2)
    expect(await adapterAt(0).values(key)).toEqual(['good'])
    expect((await stores[1].get(key)).map(({ id }) => id).sort()).toEqual(['iprs-2015/0', 'native'])
  })

  test('records go as they expire, and their carriers with them', async () => {
    const key = randomUUID()
    for (const minutes of [1, 3, 5]) await adapterAt(0).publish(key, legacyRecord({ value: minutes, expires: clock.now() + minutes * MINUTE }))
    for (const left of [[3, 5], [5], []]) {
      clock.advance(2 * MINUTE)
      expect(await adapterAt(3).values(key)).toEqual(left)
      expect(await stores[3].get(key)).toHaveLength(left.length)
    }
  })

  test('a call without a callback is refused before it does anything', () => {
    const get = vi.fn()
    expect(() => (abstractRecordStore({ get } as any) as any).get('k')).toThrow(expect.objectContaining(coded('ERR_INVALID_ARGUMENT')))
    expect(get).not.toHaveBeenCalled()
  })

  test('get passes on an error, and no records', async () => {
    const results = await new Promise<any[]>(resolve => adapterAt(0).adapter.get('', (...results) => resolve(results)))
    expect(results).toMatchObject([coded('ERR_INVALID_KEY')])
  })
})
