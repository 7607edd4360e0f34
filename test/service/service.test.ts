import { describe, expect, it } from 'vitest'
import { QuorumError, createRecord, toKey } from '../../src/index.js'
import { coded, newSigner, startNode, startTestnet, tempDirectory, valuesOf } from '../support/fixtures.js'
import { forgedRecord } from '../support/forge.js'
import { heldBy, misbehave, sharedTestnet } from '../support/network.js'
import { rolesAmong } from './support.js'

const alice = await newSigner()

describe('one node', () => {
  it('is a network of one', async () => {
    const store = (await startNode()).services.drs
    expect(await store.get('k')).toEqual([])
    const receipt = await store.publish('k', { a: 1 })
    expect(receipt).toMatchObject({ replicas: 1, changed: true })
    expect(await store.resolve('k')).toMatchObject({ key: toKey('k'), cid: receipt.cid, version: receipt.version, value: { a: 1 } })
    expect(store.status()).toMatchObject({ state: 'alone', records: 1 })
  })

  it('puts by the hash of a Signature, and refuses bad records with nothing stored', async () => {
    const store = (await startNode()).services.drs
    const bundle = await createRecord(alice.key, { key: 'k', value: 'v' })
    for (const block of bundle.blocks.slice(0, 2)) await store.dag.put(block)
    await expect(store.put('k', bundle.cid.multihash)).rejects.toMatchObject({ code: 'ERR_MISSING_BLOCK', message: expect.stringContaining(bundle.blocks[2].cid.toString()) })
    await expect(store.dag.put({ ...bundle.blocks[2], bytes: Uint8Array.of(1) })).rejects.toMatchObject(coded('ERR_INVALID_RECORD'))
    await store.dag.put(bundle.blocks[2])
    await expect(store.put('other', bundle.cid)).rejects.toMatchObject(coded('ERR_WRONG_KEY'))
    await expect(store.put('k', await forgedRecord(alice.key, 'k'))).rejects.toMatchObject(coded('ERR_INVALID_SIGNATURE'))
    await expect(store.put('k', await createRecord(alice.key, { key: 'k', value: 'v', expiresInMs: -1 }))).rejects.toMatchObject(coded('ERR_EXPIRED'))
    await expect(store.publish('k', 'x'.repeat(70_000))).rejects.toMatchObject(coded('ERR_VALUE_TOO_LARGE'))
    await expect(store.put('k', 'nonsense' as any)).rejects.toMatchObject(coded('ERR_INVALID_ARGUMENT'))
    expect(store.status().records).toBe(0)

    for (const name of [bundle.cid.multihash, bundle.cid, bundle.cid.multihash.bytes]) expect(await store.put('k', name)).toMatchObject({ cid: bundle.cid })
    expect(await store.dag.get(bundle.cid)).toEqual(bundle.blocks[0])
    expect(valuesOf(await store.get('k'))).toEqual(['v'])
  })

  it('hands out values and bundles that are the caller\'s to change', async () => {
    const store = (await startNode()).services.drs
    await store.publish('k', { bytes: Uint8Array.of(1) })
    const first: any = await store.resolve('k')
    first.value.bytes[0] = 2
    first.bundle.blocks[1].bytes.fill(0)
    expect((await store.resolve('k'))?.value).toEqual({ bytes: Uint8Array.of(1) })
  })
})

describe('two nodes', () => {
  it('need both for a write, and say so when the other is gone', async () => {
    const { nodes: [, second], stores: [store] } = await startTestnet({ size: 2, directory: await tempDirectory() })
    expect(await store.publish('k', 'both')).toMatchObject({ replicas: 2 })
    await second.stop()
    const error = await store.publish('later', 'alone').catch(error => error)
    expect(error).toBeInstanceOf(QuorumError)
    expect(error).toMatchObject({ code: 'ERR_QUORUM', queued: true, receipt: { replicas: 1 }, message: expect.stringContaining('cut off') })
    expect(await store.get('k')).toMatchObject([{ value: 'both', unconfirmed: true }])
    await expect(store.get('unknown')).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    expect(store.status()).toMatchObject({ state: 'cut-off', undelivered: 1 })
    await expect(second.services.drs.get('k')).rejects.toMatchObject(coded('ERR_NOT_STARTED'))
  })
})

describe('five writers', () => {
  it('each have a slot, and an old version stays out, also after a restart', async () => {
    const directory = await tempDirectory()
    const before = await startTestnet({ size: 3, directory })
    const signers = await Promise.all(Array.from({ length: 5 }, async (_, index) => newSigner(index === 0 ? 'secp256k1' : 'Ed25519')))
    for (const [index, { key }] of signers.entries()) await before.stores[index % 3].publish('k', index, { signer: key })
    const old = (await before.stores[2].resolve('k', { signers: [signers[1].id] }))!.bundle
    expect(valuesOf(await before.stores[2].get('k'))).toEqual([4, 3, 2, 1, 0])

    await before.stores[0].publish('k', 'updated', { signer: signers[1].key })
    await expect(before.stores[1].put('k', old)).rejects.toMatchObject(coded('ERR_STALE'))
    expect(valuesOf(await before.stores[2].get('k'))).toEqual(['updated', 4, 3, 2, 0])
    await before.stop()

    const after = await startTestnet({ size: 3, directory })
    expect(after.nodes.map(node => `${node.peerId}`)).toEqual(before.nodes.map(node => `${node.peerId}`))
    await expect(after.stores[1].put('k', old)).rejects.toMatchObject(coded('ERR_STALE'))
    expect(valuesOf(await after.stores[2].get('k'))).toEqual(['updated', 4, 3, 2, 0])
  })
})

describe('a network', () => {
  const { nodes, stores } = sharedTestnet({ size: 6, replicas: 3 })
  const rolesFor = rolesAmong(nodes)

  it('takes one request to each replica for a warm put, and for a warm get', async () => {
    const client = await startNode({ listen: [], replicas: 3, bootstrap: nodes.map(node => node.getMultiaddrs()[0]) })
    const served = []
    for (const node of nodes) for (const op of ['store', 'fetch']) misbehave(node, op, async (_request, honest) => served.push(op) && honest())
    const onProgress = event => event.type === 'drs:lookup' && served.push('lookup')
    await client.services.drs.publish('counted', 'v', { onProgress })
    await expect.poll(async () => heldBy(rolesFor('counted').replicas, 'counted')).toEqual([['v'], ['v'], ['v']])
    await client.services.drs.get('counted', { onProgress })
    expect(served).toEqual(['store', 'store', 'store', 'fetch', 'fetch', 'fetch'])
    expect(client.services.drs.status().mode).toBe('client')
    expect(stores.flatMap(store => store.peers()).some(({ peerId }) => peerId.equals(client.peerId))).toBe(false)
  })

  it('deletes, and lets only its owner write an owned key', async () => {
    const key = `/iprs/${alice.id}/name`
    await expect(stores[0].publish(key, 'intruder')).rejects.toMatchObject(coded('ERR_NOT_AUTHORIZED'))
    await stores[0].publish(key, 'mine', { signer: alice.key })
    expect(await stores[1].resolve(key)).toMatchObject({ value: 'mine', owner: alice.id })
    await stores[2].delete(key, { signer: alice.key })
    for (const store of stores) expect(await store.get(key)).toEqual([])
  })

  it('says which replicas hold a key', async () => {
    const { cid } = await stores[0].publish('located', 'v')
    const expected = rolesFor('located').replicas.map(node => [`${node.peerId}`, [`${cid}`]])
    await expect.poll(async () => (await stores[1].locate('located')).replicas.map(({ peerId, holds }) => [`${peerId}`, holds?.map(String)])).toEqual(expected)
  })
})
