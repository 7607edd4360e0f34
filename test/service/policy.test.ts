import { describe, expect, it } from 'vitest'
import { coded, newSigner, startNode, startTestnet, valuesOf } from '../support/fixtures.js'
import { heldBy } from '../support/network.js'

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
})
