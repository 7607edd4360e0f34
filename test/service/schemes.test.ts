import { describe, expect, it } from 'vitest'
import { createGrant, createRecord } from '../../src/index.js'
import { DAY, HOUR, MINUTE, TestClock } from '../support/clock.js'
import { startHttpServer } from '../support/embedded.js'
import { coded, newSigner, startNode, valuesOf } from '../support/fixtures.js'
import { blockOf, testChain } from '../support/forge.js'
import { byDistance, heldBy, plant, sharedTestnet } from '../support/network.js'

const clock = new TestClock()
const drand = testChain(1_700_000_000)
const [alice, bob, carol] = [await newSigner(), await newSigner(), await newSigner()]
const priority = {
  name: blockOf(Uint8Array.of(1)).cid,
  validate ({ validity }: any) {
    if (!Number.isInteger(validity?.rank)) throw new Error('it has no rank')
    return { end: validity.end }
  },
  compare: (a, b) => a.validity.rank - b.validity.rank
}
const rules = { clock, drandChain: drand.chain, schemes: [priority] }
const { nodes, stores } = sharedTestnet({ size: 5, replicas: 3, ...rules })
const sign = async (options, signer = alice) => createRecord(signer.key, { ...rules, ...options })
const everywhere = async key => Promise.all(stores.map(async store => valuesOf(await store.get(key))))
const allSee = (...values) => Array(5).fill(values)
// Timers are left alone, so that nothing in flight times out. Validity is a matter of the wall clock.
const pass = ms => clock.shift(ms)

/** Puts both through different nodes, in both orders, and expects `better` to win. */
async function expectOrder (name, worse, better) {
  for (const [key, order] of [[`${name} up`, [worse, better]], [`${name} down`, [better, worse]]] as const) {
    const outcomes = []
    for (const [index, options] of order.entries()) {
      outcomes.push(await stores[index].put(key, await sign({ key, version: 1, value: options === better, ...options })).then(() => 'stored', error => error.code))
    }
    expect(outcomes).toEqual(['stored', order[0] === better ? 'ERR_STALE' : 'stored'])
    expect(await everywhere(key)).toEqual(allSee(true))
  }
}

describe('a date range', () => {
  it('is seen from its start to its end', async () => {
    await stores[0].publish('range', 'v', { notBefore: new Date(clock.now() + HOUR), expiresInMs: 2 * HOUR })
    await stores[0].publish('endless', 'v', { expiresInMs: Infinity })
    expect(await everywhere('range')).toEqual(allSee())
    pass(HOUR)
    expect(await everywhere('range')).toEqual(allSee('v'))
    pass(HOUR)
    expect(await everywhere('range')).toEqual(allSee())
    expect(await stores[1].resolve('endless')).toMatchObject({ value: 'v', expires: undefined })
  })

  it('that ends later wins a tie', async () => expectOrder('range', { expiresInMs: HOUR }, { expiresInMs: DAY }))

  it.each(['replaced', 'deleted', 'deleted by version'])('that was long-lived and %s stays gone after its successor has expired', async key => {
    const old = await sign({ key, value: 'old', expiresInMs: 20 * DAY })
    const [, , , first, second] = byDistance(nodes, key).map(node => node.services.drs)
    await first.put(key, old)
    // This writer has never seen the old record.
    const options = { signer: alice.key, version: key.endsWith('version') ? clock.now() + 1 : undefined }
    await (key === 'replaced' ? second.publish(key, 'new', { ...options, expiresInMs: MINUTE }) : second.delete(key, options))
    pass(10 * DAY)
    for (const store of stores) await expect(store.put(key, old)).rejects.toMatchObject(coded('ERR_STALE'))
    expect(await everywhere(key)).toEqual(allSee())

    // The guard is signed, so it holds where only the successor has ever been.
    const elsewhere = (await startNode(rules)).services.drs
    for await (const bundle of first.export({ key })) await elsewhere.import(bundle)
    await expect(elsewhere.put(key, old)).rejects.toMatchObject(coded('ERR_STALE'))
  })
})

describe('a time to live', () => {
  it('runs from receipt, and a copy carries only what remains', async () => {
    const bundle = await sign({ key: 'ttl', value: 'v', ttlMs: HOUR })
    const [holder, ...laggards] = byDistance(nodes, 'ttl').slice(0, 3)
    pass(DAY)
    await plant(holder, bundle)
    const end = clock.now() + HOUR
    pass(40 * MINUTE)
    await stores[0].get('ttl')
    await expect.poll(async () => heldBy(laggards, 'ttl')).toEqual([['v'], ['v']])
    for (const node of laggards) expect(Math.abs((await node.services.drs.resolve('ttl', { local: true }))!.expires!.getTime() - end)).toBeLessThan(2_000)
    pass(21 * MINUTE)
    expect(await everywhere('ttl')).toEqual(allSee())
    await stores[0].put('ttl', bundle)
    expect(await everywhere('ttl')).toEqual(allSee('v'))
  })

  it('that had run out before it was deleted cannot be started again', async () => {
    const bundle = await sign({ key: 'lapsed', value: 'v', ttlMs: MINUTE, expiresInMs: 20 * DAY })
    await stores[0].put('lapsed', bundle, { keep: false })
    // A copy that arrived after the hour would start its minute then.
    const replicas = byDistance(nodes, 'lapsed').slice(0, 3)
    await expect.poll(async () => heldBy(replicas, 'lapsed')).toEqual([['v'], ['v'], ['v']])
    pass(HOUR)
    await stores[1].delete('lapsed', { signer: alice.key })
    pass(10 * DAY)
    await expect(stores[2].put('lapsed', bundle)).rejects.toMatchObject(coded('ERR_STALE'))
  })

  it('that is longer wins a tie', async () => expectOrder('ttl', { ttlMs: HOUR }, { ttlMs: DAY }))
})

describe('a chain', () => {
  const options = { scheme: 'chain', signer: alice.key }

  it('is walked back through its last 64 versions from any node, until its head expires', async () => {
    const receipts = []
    for (let index = 0; index < 70; index++) receipts.push(await stores[index % 5].publish('chain', index, options))
    for (const store of [stores[0], stores[4]]) {
      const { records, forks } = await store.history('chain')
      expect(valuesOf(records)).toEqual(Array.from({ length: 64 }, (_, back) => 69 - back))
      expect([records[0].parent, forks]).toEqual([receipts[68].cid, []])
    }
    expect(valuesOf((await stores[1].history('chain', { version: receipts[30].version })).records)).toEqual([30])
    expect(valuesOf((await stores[2].history('chain', { cid: receipts[6].cid, signer: alice.id })).records)).toEqual([6])
    expect((await stores[2].history('chain', { cid: receipts[5].cid })).records).toEqual([])
    pass(3 * DAY)
    expect(await everywhere('chain')).toEqual(allSee())
  })

  it('that forks has the same head everywhere, and reports the loser', async () => {
    const link = async (value, version, previous?) => sign({ key: 'fork', scheme: 'chain', value, version, previous })
    const root = await link('root', 1)
    const [left, right] = [await link('left', 2, root), await link('right', 3, root)]
    await stores[0].put('fork', root)
    await stores[1].put('fork', right)
    await expect(stores[2].put('fork', left)).rejects.toMatchObject(coded('ERR_STALE'))
    for (const store of stores) {
      const { records, forks } = await store.history('fork')
      expect([valuesOf(records), valuesOf(forks)]).toEqual([['right', 'root'], ['left']])
    }
  })

  it('starts afresh after a deletion, with the past out of reach', async () => {
    await stores[0].publish('restarted', 'before', options)
    const before = (await stores[0].resolve('restarted'))!.bundle
    await stores[1].delete('restarted', options)
    await stores[2].publish('restarted', 'after', options)
    await expect(stores[3].put('restarted', before)).rejects.toMatchObject(coded('ERR_STALE'))
    expect(await stores[4].history('restarted')).toMatchObject({ records: [{ value: 'after' }], forks: [] })
  })
})

describe('freshness', () => {
  it('comes from a relay that only the publisher asks, and lasts from the round', async () => {
    const requests = []
    let reply = () => JSON.stringify(drand.beacon(drand.roundAt(clock.now() - 10 * MINUTE)))
    const relay = await startHttpServer((request, response) => requests.push(request.url) && response.end(reply()))
    const publisher = (await startNode({ ...rules, replicas: 3, listen: [], bootstrap: nodes[0].getMultiaddrs(), drandUrl: relay.url })).services.drs

    await publisher.publish('plain', 'v')
    await publisher.publish('fresh', 'v', { scheme: 'fresh', expiresInMs: HOUR })
    expect(await everywhere('fresh')).toEqual(allSee('v'))
    expect(requests).toEqual([`/${drand.chain.hash}/public/latest`])
    pass(51 * MINUTE)
    expect(await everywhere('fresh')).toEqual(allSee())

    reply = () => JSON.stringify({ ...drand.beacon(1), round: 2 })
    await expect(publisher.publish('fresh', 'v', { scheme: 'fresh' })).rejects.toMatchObject(coded('ERR_INVALID_BEACON'))
    reply = () => ' '.repeat(100_000)
    await expect(publisher.publish('fresh', 'v', { scheme: 'fresh' })).rejects.toMatchObject(coded('ERR_BEACON_UNAVAILABLE'))
    await expect(stores[0].publish('fresh', 'v', { scheme: 'fresh' })).rejects.toMatchObject({ code: 'ERR_BEACON_UNAVAILABLE', message: expect.stringContaining('drandUrl') })
  })

  it('from a later round wins a tie', async () => {
    const round = drand.roundAt(clock.now())
    await expectOrder('fresh', { beacon: drand.beacon(round - 1), expiresInMs: DAY }, { beacon: drand.beacon(round), expiresInMs: HOUR })
  })
})

describe("an app's own scheme", () => {
  it('decides validity and order', async () => {
    const ranked = rank => ({ scheme: priority.name, validity: { rank, end: clock.now() + HOUR } })
    await expectOrder('priority', ranked(1), ranked(2))
    await expect(stores[0].publish('k', 'v', ranked('high'))).rejects.toMatchObject({ code: 'ERR_INVALID_RECORD', message: expect.stringContaining('no rank') })
    pass(HOUR)
    expect(await everywhere('priority up')).toEqual(allSee())
  })

  it('is refused by name where it is unknown', async () => {
    const lunar = { name: 'lunar', create: () => null, validate: () => ({}) }
    const publisher = await startNode({ clock, schemes: [lunar], replicas: 3, listen: [], bootstrap: nodes[0].getMultiaddrs() })
    await expect(publisher.services.drs.publish('moon', 'v', { scheme: 'lunar' })).rejects.toMatchObject({ code: 'ERR_UNKNOWN_SCHEME', message: expect.stringContaining('"lunar"') })
    expect(await publisher.services.drs.get('moon')).toEqual([])
  })
})

describe('a grant', () => {
  const pathTo = name => `/iprs/${alice.id}/${name}`
  const grantFor = async expiresInMs => createGrant(alice.key, { grantee: bob.id, prefix: 'svc', expiresInMs, clock })

  it('lets its grantee write below its prefix, and no record outlives it', async () => {
    const options = { signer: bob.key, grant: await grantFor(HOUR), expiresInMs: DAY }
    await stores[0].publish(pathTo('svc/web'), 'v', options)
    await expect(stores[0].publish(pathTo('other'), 'v', options)).rejects.toMatchObject(coded('ERR_NOT_AUTHORIZED'))
    await expect(stores[0].publish(pathTo('svc/web'), 'v', { signer: carol.key, grant: await createGrant(bob.key, { grantee: carol.id, clock }) })).rejects.toMatchObject(coded('ERR_NOT_AUTHORIZED'))
    expect(await stores[1].resolve(pathTo('svc/web'), { signers: [alice.id] })).toMatchObject({ value: 'v', signer: bob.id, owner: alice.id })
    pass(HOUR + MINUTE)
    expect(await everywhere(pathTo('svc/web'))).toEqual(allSee())
    await expect(stores[0].publish(pathTo('svc/web'), 'v', options)).rejects.toMatchObject(coded('ERR_NOT_AUTHORIZED'))
  })

  it("does not let a huge version outrank the owner's later word", async () => {
    const key = pathTo('svc/db')
    const options = { signer: bob.key, grant: await grantFor(DAY) }
    await expect(stores[0].publish(key, 'delegate', { ...options, version: Number.MAX_SAFE_INTEGER })).rejects.toMatchObject(coded('ERR_NOT_AUTHORIZED'))
    await expect(stores[0].publish(key, 'delegate', { ...options, version: clock.now() + HOUR })).rejects.toMatchObject(coded('ERR_CLOCK'))
    await stores[0].publish(key, 'delegate', { ...options, version: clock.now() + 4 * MINUTE })
    await stores[1].publish(key, 'owner', { signer: alice.key })
    expect(await everywhere(key)).toEqual(allSee('owner'))
  })
})

describe('a sealed value', () => {
  it('is plain to its recipients, and marked as sealed to the rest', async () => {
    await stores[0].publish('sealed', { pin: 'correct horse' }, { sealTo: [nodes[1].peerId, bob.id.toString()] })
    expect(await everywhere('sealed')).toEqual([[undefined], [{ pin: 'correct horse' }], [undefined], [undefined], [undefined]])
    const record = (await stores[2].resolve('sealed'))!
    expect(record.sealed).toBe(true)
    expect(Buffer.concat(record.bundle.blocks.map(({ bytes }) => bytes)).includes('correct horse')).toBe(false)
    expect((await stores[2].resolve('sealed', { decryptWith: [bob.key] }))?.value).toEqual({ pin: 'correct horse' })
    expect((await stores[1].resolve('sealed', { decryptWith: [] }))?.value).toBeUndefined()
  })
})
