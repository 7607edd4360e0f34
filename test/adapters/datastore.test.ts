import { randomUUID } from 'node:crypto'
import { Key } from 'interface-datastore'
import { describe, expect, test } from 'vitest'
import { recordDatastore } from '../../src/adapters/datastore.js'
import { all, coded, newSigner } from '../support/fixtures.js'
import { sharedTestnet } from '../support/network.js'

const { nodes, stores } = sharedTestnet({ size: 4, replicas: 3 })

const bytes = (text: string) => new TextEncoder().encode(text)
const keysOf = async (datastore, query = {}) => (await all(datastore.queryKeys(query))).map(String).sort()
const fresh = () => recordDatastore(stores[0], { name: randomUUID() })

describe('recordDatastore', () => {
  test('shows the same signed data at each node that has the signer, and none under another name', async () => {
    const { key: signer, id } = await newSigner()
    const [here, there] = stores.map(store => recordDatastore(store, { name: 'shared', signer }))
    await here.put(new Key('/a'), bytes('1'))
    expect(await there.get(new Key('/a'))).toEqual(bytes('1'))
    const [record] = await stores[2].get(`/iprs/${id}/shared`)
    expect([record.id, record.signer.toString(), record.expires]).toEqual(['/a', id.toString(), undefined])
    expect(await keysOf(recordDatastore(stores[1], { name: 'other', signer }))).toEqual([])
    await there.delete(new Key('/a'))
    await expect(here.get(new Key('/a'))).rejects.toMatchObject({ name: 'NotFoundError' })
  })

  test('lets concurrent writes to one key all succeed, and the last one win', async () => {
    const datastore = fresh()
    await Promise.all(Array.from({ length: 30 }, async (_, index) => datastore.put(new Key('/k'), bytes(`${index}`))))
    expect(await datastore.get(new Key('/k'))).toEqual(bytes('29'))
  })

  test("applies a batch's changes to one key in order", async () => {
    const datastore = fresh()
    const batch = datastore.batch()
    batch.delete(new Key('/kept'))
    batch.put(new Key('/kept'), new Uint8Array())
    batch.put(new Key('/gone'), bytes('1'))
    batch.delete(new Key('/gone'))
    await batch.commit()
    expect(await keysOf(datastore)).toEqual(['/kept'])
  })

  test('matches a prefix as text, as other datastores do', async () => {
    const datastore = fresh()
    for (const key of ['/foo', '/foo/bar', '/foobar', '/go']) await datastore.put(new Key(key), bytes(key))
    expect(await keysOf(datastore, { prefix: '/foo' })).toEqual(['/foo', '/foo/bar', '/foobar'])
    expect(await keysOf(datastore, { prefix: '/foo/' })).toEqual(['/foo/bar'])
  })

  test('leaves out records that are not datastore entries', async () => {
    const key = `/iprs/${nodes[0].peerId}/mixed`
    await stores[0].publish(key, 'text', { id: '/text' })
    await stores[0].publish(key, bytes('1'), { id: '/trailing/' })
    const datastore = recordDatastore(stores[0], { name: 'mixed' })
    expect([await keysOf(datastore), await datastore.has(new Key('/text'))]).toEqual([[], false])
  })

  test('names the limit or the argument that is at fault', async () => {
    const datastore = fresh()
    await expect(datastore.put(new Key(`/${'k'.repeat(256)}`), bytes('1'))).rejects.toMatchObject(coded('ERR_ID_TOO_LONG'))
    await expect(datastore.put(new Key('/k'), 'text' as any)).rejects.toMatchObject(coded('ERR_INVALID_VALUE'))
    const batch = datastore.batch()
    batch.put(new Key('/k'), new Uint8Array(70_000))
    await expect(batch.commit()).rejects.toMatchObject(coded('ERR_VALUE_TOO_LARGE'))
    expect(() => recordDatastore(stores[0], {} as any)).toThrow(/name/)
  })
})
