import { describe, expect, it } from 'vitest'
import { createRecord } from '../../../src/index.js'
import { all, coded, newSigner, startNode, tempDirectory, valuesOf } from '../../support/fixtures.js'
import { plant, sharedTestnet } from '../../support/network.js'

const alice = await newSigner()
const schemes = [{ name: 'always', validate: () => ({}), create: () => null }]
const rules = { schemes, limits: { maxValueBytes: 200_000, maxValueDepth: 40, maxIdBytes: 500 } }
const LARGE = 'x'.repeat(100_000)
const deep = Array.from({ length: 35 }).reduce(inner => [inner], 1)

describe("a record that the reader's limits or schemes refuse", () => {
  const { nodes, stores } = sharedTestnet({ size: 3, ...rules })
  const reader = async () => (await startNode({ listen: [], bootstrap: nodes[0].getMultiaddrs() })).services.drs

  it.each([
    ['ERR_VALUE_TOO_LARGE', LARGE, {}],
    ['ERR_VALUE_TOO_DEEP', deep, {}],
    ['ERR_ID_TOO_LONG', 1, { id: 'i'.repeat(400) }],
    ['ERR_UNKNOWN_SCHEME', 1, { scheme: 'always' }]
  ])('fails every kind of read with %s', async (code, value, options) => {
    await stores[0].publish(code, value, options)
    const app = await reader()
    const reads = [app.get(code), all(app.query(code)), all(app.query(code, { filters: ['version>0'] })), all(app.export({ key: code })), all(app.watch(code)), app.pin(code)]
    expect(await Promise.all(reads.map(async read => read.catch(error => error.code)))).toEqual(Array(reads.length).fill(code))
  })

  it('fails no read that asks for other signers or ids, and none once it is replaced', async () => {
    await stores[0].publish('mixed', LARGE, { id: 'large' })
    await stores[0].publish('mixed', 'small', { signer: alice.key })
    const app = await reader()
    await expect(app.get('mixed')).rejects.toMatchObject(coded('ERR_VALUE_TOO_LARGE'))
    expect([await app.get('mixed', { signers: [alice.id] }), await app.get('mixed', { id: '' })].map(valuesOf)).toEqual([['small'], ['small']])
    await stores[0].delete('mixed', { id: 'large' })
    expect(valuesOf(await app.get('mixed'))).toEqual(['small'])
  })

  it('fails a conditional write and a pin, which succeeds once it is replaced', async () => {
    await stores[0].publish('mine', LARGE, { signer: alice.key })
    const app = await reader()
    await expect(app.publish('mine', 1, { signer: alice.key, ifVersion: 0, timeoutMs: 1_500 })).rejects.toMatchObject(coded('ERR_VALUE_TOO_LARGE'))
    await expect(app.pin('mine')).rejects.toMatchObject(coded('ERR_VALUE_TOO_LARGE'))
    await stores[0].publish('mine', 1, { signer: alice.key })
    expect(await app.pin('mine')).toBe(1)
  })

  it("fails a get, a watch and a pin if its page is over the reader's frames", async () => {
    for (const id of 'abcdefgh') await stores[0].publish('page', new Uint8Array(60_000), { id })
    const app = (await startNode({ listen: [], bootstrap: nodes[0].getMultiaddrs(), limits: { maxFrameBytes: 400_000 } })).services.drs
    for (const read of [() => app.get('page'), () => all(app.watch('page')), () => app.pin('page')]) await expect(read()).rejects.toMatchObject(coded('ERR_FRAME_TOO_LARGE'))
  })

  it('fails no read if only one replica has it', async () => {
    const app = await reader()
    await plant(nodes[0], await createRecord(alice.key, { key: 'lone', value: LARGE, ...rules }))
    expect(await app.get('lone')).toEqual([])
  })

  it('ends a watch when it is written', async () => {
    const watching = all((await reader()).watch('later', { onCaughtUp: () => void stores[0].publish('later', LARGE) }))
    await expect(watching).rejects.toMatchObject(coded('ERR_VALUE_TOO_LARGE'))
  })

  it("fails a read of the node's own store too, and stays in its backup", async () => {
    const directory = await tempDirectory()
    const before = await startNode({ directory, ...rules })
    await before.services.drs.publish('k', LARGE)
    await before.stop()
    const store = (await startNode({ directory })).services.drs
    for (const read of [() => store.get('k'), () => store.get('k', { local: true }), () => all(store.list())]) await expect(read()).rejects.toMatchObject(coded('ERR_VALUE_TOO_LARGE'))
    expect(await all(store.export())).toHaveLength(1)
  })
})
