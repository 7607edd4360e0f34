import { describe, expect, it } from 'vitest'
import { createRecord, openLocalStore } from '../../src/index.js'
import { openMemoryDatastore } from '../../src/node/directory/level.js'
import { all, coded, newSigner, startNode, startTestnet, valuesOf } from '../support/fixtures.js'
import { forgedRecord } from '../support/forge.js'
import { heldBy, never } from '../support/network.js'

const [alice, bob] = [await newSigner(), await newSigner()]

describe('a node', () => {
  it('stores only what its accept hook allows, and deletions always', async () => {
    const senders = []
    const { nodes, add } = await startTestnet({ size: 2 })
    const picky = await add({ accept: ({ value }, { from }) => senders.push(from) > 0 && value === 'wanted' })
    const store = nodes[0].services.drs
    await expect.poll(() => store.status().peers).toBe(2)
    await store.publish('a', 'wanted')
    expect(await store.publish('b', 'unwanted')).toMatchObject({ replicas: 2 })
    await expect.poll(() => senders.length).toBeGreaterThanOrEqual(2)
    await expect.poll(async () => [await heldBy([picky], 'a'), await heldBy([picky], 'b')]).toEqual([[['wanted']], [[]]])
    expect(senders[0]).toEqual(nodes[0].peerId)
    await store.delete('a')
    await expect.poll(async () => heldBy([picky], 'a')).toEqual([[]])
  })

  it('with a list of signers neither stores nor returns the rest', async () => {
    const strict = await startNode({ allowSigners: [alice.id] })
    const outsider = (await startNode({ listen: [], bootstrap: strict.getMultiaddrs() })).services.drs
    await outsider.publish('k', 'alice', { signer: alice.key })
    await expect(outsider.publish('k', 'bob', { signer: bob.key })).rejects.toMatchObject(coded('ERR_SIGNER_NOT_ALLOWED'))

    const open = await startNode()
    for (const signer of [alice, bob]) await open.services.drs.publish('k', signer === bob, { signer: signer.key })
    expect(valuesOf(await (await startNode({ listen: [], bootstrap: open.getMultiaddrs(), allowSigners: [bob.id.toString()] })).services.drs.get('k'))).toEqual([true])
  })

  it('consults further stores, and one that fails, hangs or lies spoils nothing', async () => {
    const archive = await openLocalStore(await openMemoryDatastore())
    await archive.put('k', await createRecord(alice.key, { key: 'k', value: 'archived', version: 2 }))
    await archive.put('k', await createRecord(bob.key, { key: 'k', value: 'deleted since', version: 1 }))
    const [genuine] = await archive.get('k')
    const lies = [{ ...genuine, value: 'altered', bundle: genuine.bundle }, { bundle: await forgedRecord(alice.key, 'k') }, { bundle: await createRecord(alice.key, { key: 'x', value: 'elsewhere' }) }, null]
    const others: any[] = [archive, { get: never }, { get: () => { throw new Error('down') } }, { get: async () => lies }, { get: async () => 'nonsense' }]
    const store = (await startNode({ stores: others })).services.drs
    await store.publish('k', 'own')
    await store.delete('k', { signer: bob.key })
    expect(valuesOf(await store.get('k'))).toEqual(['own', 'archived'])
    expect(valuesOf(await all(store.query('k', { filters: ['value^=de'] })))).toEqual([])
    expect(valuesOf(await store.get('k', { local: true }))).toEqual(['own'])
    await archive.close()
  })
})
