import { describe, expect, it } from 'vitest'
import { createGrant } from '../../src/index.js'
import { DAY, HOUR, MINUTE, SECOND, TestClock } from '../support/clock.js'
import { coded, newSigner, startNode, startTestnet, tempDirectory, valuesOf } from '../support/fixtures.js'
import { heldBy, misbehave } from '../support/network.js'

const alice = await newSigner()

/** One server, and clients of it: what they keep is all their own doing. */
async function setUp () {
  const clock = new TestClock()
  const server = await startNode({ clock })
  const client = async (options?) => startNode({ clock, listen: [], bootstrap: server.getMultiaddrs(), ...options })
  return { clock, server, store: server.services.drs, client }
}

describe('an author', () => {
  it('delivers what it wrote while cut off, after a restart, once a peer appears', async () => {
    const absent = await startNode()
    const address = absent.getMultiaddrs()[0].decapsulateCode(421)
    await absent.stop()
    const options = { directory: await tempDirectory(), listen: [], bootstrap: [address], repair: false }
    const author = await startNode(options)
    await expect(author.services.drs.publish('k', 'v')).rejects.toMatchObject({ code: 'ERR_QUORUM', queued: true })
    await author.stop()

    const restarted = await startNode(options)
    expect(restarted.services.drs.status()).toMatchObject({ state: 'cut-off', undelivered: 1 })
    const server = await startNode({ listen: [address] })
    await expect.poll(async () => heldBy([server], 'k')).toEqual([['v']])
    await expect.poll(() => restarted.services.drs.status().undelivered).toBe(0)
  })

  it('renews leases for months, and never shortens a life or restarts a time to live', async () => {
    const { clock, server, store, client } = await setUp()
    const author = (await client()).services.drs
    await author.publish('endless', 'v', { expiresInMs: Infinity })
    await author.publish('dated', 'v', { expiresInMs: 70 * DAY })
    await author.publish('ttl', 'v', { ttlMs: 25 * DAY })
    await author.get('ttl', { local: true })
    let puts = 0
    misbehave(server, 'store', async (_request, honest) => honest().finally(() => puts++))
    const held = async () => (await Promise.all(['endless', 'dated', 'ttl'].map(async key => store.get(key, { local: true })))).map(records => records.length)

    for (const expected of [[1, 1, 1], [1, 1, 0], [1, 1, 0], [1, 0, 0]]) {
      puts = 0
      clock.advance(20 * DAY)
      await expect.poll(() => puts === 0 ? clock.advance(4 * MINUTE) ?? 0 : puts, { interval: 200 }).toBeGreaterThanOrEqual(expected.filter(Boolean).length)
      expect(await held()).toEqual(expected)
    }
  })

  it('that runs for a moment once a lease keeps its records alive', async () => {
    const { clock, server, client } = await setUp()
    const options = { directory: await tempDirectory() }
    const first = await client(options)
    await first.services.drs.publish('k', 'v', { expiresInMs: Infinity })
    await first.stop()
    let puts = 0
    misbehave(server, 'store', async (_request, honest) => honest().finally(() => puts++))
    clock.shift(20 * DAY)
    const second = await client(options)
    await expect.poll(() => puts).toBe(1)
    await second.stop()
    clock.shift(20 * DAY)
    expect(await heldBy([server], 'k')).toEqual([['v']])
  })

  it('stops putting a record that was replaced elsewhere', async () => {
    const { clock, store, client } = await setUp()
    const author = await client()
    await author.services.drs.publish('k', 'old', { signer: alice.key })
    await store.delete('k', { signer: alice.key })
    await expect.poll(async () => clock.advance(4 * HOUR) ?? heldBy([author], 'k'), { interval: 200 }).toEqual([[]])
    expect(await store.get('k')).toEqual([])
  })
})

describe('keepAlive', () => {
  it('signs again before expiry, and after a restart that outlasted it, until deleted', async () => {
    const { clock, store, client } = await setUp()
    const owner = await newSigner()
    const key = `/iprs/${owner.id}/service`
    const options = { directory: await tempDirectory(), keys: () => [alice.key] }
    const write = { signer: alice.key, grant: await createGrant(owner.key, { grantee: alice.id, expiresInMs: 100 * DAY }) }
    const current = async () => store.resolve(key, { local: true, decryptWith: [owner.key] })
    let author = await client(options)
    const { version } = await author.services.drs.publish(key, 'secret', { ...write, sealTo: [owner.id], expiresInMs: HOUR, keepAlive: true })

    clock.advance(31 * MINUTE)
    await expect.poll(current).toMatchObject({ value: 'secret', version: version + 1 })
    await author.stop()
    clock.advance(DAY)
    expect(await current()).toBeUndefined()
    author = await client(options)
    await expect.poll(current).toMatchObject({ value: 'secret', version: version + 2 })

    await author.services.drs.delete(key, write)
    await author.services.drs.publish('witness', 'v', { expiresInMs: HOUR, keepAlive: true })
    await author.stop()
    clock.advance(10 * DAY)
    await client(options)
    await expect.poll(async () => valuesOf(await store.get('witness'))).toEqual(['v'])
    expect(await current()).toBeUndefined()
  })

  it('gives way to a deletion made on another node', async () => {
    const { clock, store, client } = await setUp()
    const author = (await client({ privateKey: alice.key })).services.drs
    for (const key of ['k', 'witness']) await author.publish(key, 'v', { ttlMs: HOUR, keepAlive: true })
    await store.delete('k', { signer: alice.key })
    clock.advance(2 * HOUR)
    await expect.poll(async () => valuesOf(await store.get('witness'))).toEqual(['v'])
    expect(await store.get('k')).toEqual([])
  })

  it('keeps its place before a deletion that is called just after it', async () => {
    const store = (await startNode()).services.drs
    await Promise.allSettled([store.publish('k', 'v', { keepAlive: true }), store.delete('k')])
    expect(await store.get('k')).toEqual([])
  })

  it('refuses a signer that it could not find again', async () => {
    await expect((await startNode()).services.drs.publish('k', 'v', { signer: alice.key, keepAlive: true })).rejects.toMatchObject(coded('ERR_INVALID_ARGUMENT'))
  })
})

describe('a pin', () => {
  it("follows another's records across a restart, and keeps them past their lease until it is taken out", async () => {
    const { clock, server, store, client } = await setUp()
    const publish = async value => {
      const author = await client()
      await author.services.drs.publish('k', value, { signer: alice.key, expiresInMs: Infinity })
      await author.stop()
    }
    const options = { directory: await tempDirectory() }
    await publish('first')
    const before = await client(options)
    expect(await before.services.drs.pin('k')).toBe(1)
    await before.stop()
    const pinner = await client(options)
    await publish('second')
    await expect.poll(async () => heldBy([pinner], 'k')).toEqual([['second']])

    clock.advance(31 * DAY)
    await expect.poll(async () => clock.advance(HOUR) ?? heldBy([server], 'k'), { interval: 200 }).toEqual([['second']])
    expect(pinner.services.drs.pins()).toHaveLength(1)
    expect([await pinner.services.drs.unpin('k'), await pinner.services.drs.unpin('k')]).toEqual([true, false])
    clock.advance(31 * DAY)
    expect([await store.get('k'), await heldBy([pinner], 'k')]).toEqual([[], [[]]])
  })
})

describe('clocks', () => {
  it('that are up to 4 minutes off either way let every node write, update and read', async () => {
    const { nodes, add } = await startTestnet({ size: 1 })
    for (const offset of [4, -4]) await add({ clock: new TestClock().shift(offset * MINUTE) })
    const stores = nodes.map(node => node.services.drs)
    for (const [index, store] of [...stores, ...stores].entries()) {
      await store.publish('k', index, { signer: alice.key, expiresInMs: HOUR })
      expect(await Promise.all(stores.map(async reader => valuesOf(await reader.get('k'))))).toEqual([[index], [index], [index]])
    }
  })

  it('that are set back a day still write, or get an error that names the clock', async () => {
    const { server } = await setUp()
    const clock = new TestClock()
    const writer = (await startNode({ clock, listen: [], bootstrap: server.getMultiaddrs() })).services.drs
    await writer.publish('k', 'before')
    await server.services.drs.publish('other', 'before', { signer: alice.key })
    clock.shift(-DAY - SECOND)
    await writer.publish('k', 'after')
    await writer.publish('other', 'after', { signer: alice.key })
    expect([await heldBy([server], 'k'), await heldBy([server], 'other')]).toEqual([[['after']], [['after']]])
    await expect(writer.publish('short', 'v', { expiresInMs: HOUR })).rejects.toMatchObject({ code: 'ERR_CLOCK', message: expect.stringContaining('clock may be behind') })
  })
})
