import { describe, expect, it } from 'vitest'
import { createRecord } from '../../src/index.js'
import { DAY, SECOND, TestClock } from '../support/clock.js'
import { coded, startNode, startTestnet, valuesOf } from '../support/fixtures.js'
import { byDistance, countersOf, heldBy, plant } from '../support/network.js'
import { settled } from '../support/zones.js'
import { setUp } from './support.js'

const VALUE = 'x'.repeat(1_000)
const keys = Array.from({ length: 40 }, (_, index) => `key ${index}`)
// Room for about 50 of them, and for about 10.
const [ROOMY, TIGHT] = [{ maxStoreBytes: 95_000 }, { maxStoreBytes: 19_000 }]
const statusOf = node => node.services.drs.status()
const clientOf = async (server, options = {}) => startNode({ listen: [], bootstrap: server.getMultiaddrs(), ...options })
const countIn = async (node, options = {}) => (await Promise.all(keys.map(async key => node.services.drs.get(key, options)))).flat().length

/** Through four writers, each within its share. */
async function fill (server, options = {}) {
  for (let start = 0; start < keys.length; start += 10) {
    const writer = await clientOf(server, options)
    for (const key of keys.slice(start, start + 10)) await writer.services.drs.publish(key, VALUE)
    await writer.stop()
  }
}

describe("a peer's share", () => {
  it('does not limit what a new server copies from its one neighbour', async () => {
    const { nodes, add } = await startTestnet({ size: 1, limits: ROOMY })
    await fill(nodes[0])
    const newcomer = await add()
    await expect.poll(() => statusOf(newcomer).records).toBe(keys.length)
  })

  it.each([
    ['an open network', {}, 'ERR_PEER_QUOTA'],
    ['one with a swarm key', { swarmKey: 'ab'.repeat(32) }, undefined],
    ['one with a swarm key and a share', { swarmKey: 'ab'.repeat(32), limits: { ...ROOMY, maxPeerShare: 0.25 } }, 'ERR_PEER_QUOTA']
  ])('in %s decides whether one importer can fill it', async (_name, options: any, code) => {
    const server = await startNode({ limits: ROOMY, ...options })
    const importer = (await clientOf(server, { swarmKey: options.swarmKey })).services.drs
    expect(await Promise.all(keys.map(async key => importer.publish(key, VALUE))).then(() => {}, error => error.code)).toBe(code)
  })
})

describe('a server that writes past its share', () => {
  it('keeps none of the refused records for its neighbours to copy, but the first', async () => {
    const { nodes, stores } = await startTestnet({ size: 3, limits: ROOMY })
    await settled(nodes)
    const codes = []
    for (const key of keys) codes.push(await stores[0].publish(key, VALUE).then(() => 'stored', error => error.code))
    expect([...new Set(codes)]).toEqual(['stored', 'ERR_QUORUM', 'ERR_PEER_QUOTA'])
    expect(statusOf(nodes[0]).records).toBe(codes.lastIndexOf('stored') + 2)
  })
})

describe('a server without room', () => {
  it('tells a writer of the servers that have joined', async () => {
    const { nodes, add } = await startTestnet({ size: 1, limits: { ...TIGHT, maxPeerShare: 1 } })
    const writer = (await clientOf(nodes[0])).services.drs
    await Promise.allSettled(keys.map(async key => writer.publish(key, VALUE)))
    await settled([await add({ limits: ROOMY }), await add({ limits: ROOMY })])
    expect(await writer.publish('more', VALUE)).toMatchObject({ replicas: 2 })
  })

  it('takes no zone from the one that has it, which cannot leave', async () => {
    const { nodes, add } = await startTestnet({ size: 1, replicas: 1, limits: ROOMY })
    await fill(nodes[0], { replicas: 1 })
    const small = await add({ limits: { maxStoreBytes: 4_000 } })
    expect(keys.filter(key => byDistance([nodes[0], small], key)[0] === small).length).toBeGreaterThan(2)
    await expect.poll(() => statusOf(small)).toMatchObject({ full: true, zones: { short: 1 } })
    expect(await countIn(small, { strict: true })).toBe(keys.length)
    const writer = (await clientOf(small, { replicas: 1 })).services.drs
    for (const key of keys.slice(0, 15)) await writer.delete(key, { strict: true })
    await expect(nodes[0].services.drs.leave()).rejects.toMatchObject(coded('ERR_STORE_FULL'))
    expect(await countIn(small, { strict: true })).toBe(keys.length)
    expect(statusOf(small).bytes).toBeLessThanOrEqual(4_000)
  })

  it('says that it is short, pulls nothing that it would refuse, and still takes updates', async () => {
    const clock = new TestClock()
    const { nodes, add } = await startTestnet({ size: 2, clock, limits: ROOMY })
    const full = await add({ limits: TIGHT })
    await settled([...nodes, full])
    await nodes[0].services.drs.publish('held', 1)
    await fill(nodes[0])
    await expect.poll(() => clock.advance(SECOND) ?? statusOf(full)).toMatchObject({ full: true, repairBacklog: 1, zones: { short: 1 } })

    const before = countersOf(full)
    await plantNewer(nodes.slice(0, 2))
    await expect.poll(async () => clock.advance(SECOND) ?? heldBy([full], 'held')).toEqual([[2]])
    expect(countersOf(full).recordsChecked - before.recordsChecked).toBe(1)
    expect(countersOf(full).repairBytes - before.repairBytes).toBeLessThan(3_000)

    async function plantNewer (holders) {
      const signer = (nodes[0].services.drs as any).host.privateKey
      await plant(holders, await createRecord(signer, { key: 'held', value: 2, clock }))
    }
  })
})

describe('a node whose own store is full', () => {
  it('refuses a record that would lapse without its copy, and says so of any other', async () => {
    const { store, client } = await setUp()
    const author = (await client({ limits: TIGHT })).services.drs
    const outcomes = await Promise.allSettled(keys.map(async key => author.publish(key, VALUE, { expiresInMs: Infinity })))
    const kept = keys.filter((_, index) => outcomes[index].status === 'fulfilled')
    expect(outcomes.at(-1)).toMatchObject({ reason: coded('ERR_STORE_FULL') })
    for (const key of keys) expect([await author.get(key, { local: true }), await store.get(key)].map(valuesOf)).toEqual(Array(2).fill(kept.includes(key) ? [VALUE] : []))
    expect(author.status().full).toBe(true)
    expect(await author.publish('brief', VALUE, { expiresInMs: DAY })).toMatchObject({ unkept: true })
    expect(await author.publish(kept[0], 'update', { expiresInMs: Infinity })).not.toHaveProperty('unkept')
  })

  it('fails a pin that it cannot keep', async () => {
    const { store, client } = await setUp()
    for (const id of keys) await store.publish('pinned', VALUE, { id })
    await expect((await client({ limits: TIGHT })).services.drs.pin('pinned')).rejects.toMatchObject(coded('ERR_STORE_FULL'))
    expect(await (await client({ limits: ROOMY })).services.drs.pin('pinned')).toBe(keys.length)
  })
})
