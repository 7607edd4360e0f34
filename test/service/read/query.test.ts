import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { createRecord } from '../../../src/index.js'
import { all, coded, newSigner, startNode, startTestnet, tempDirectory } from '../../support/fixtures.js'
import { byDistance, countersOf, misbehave, plant, sharedTestnet } from '../../support/network.js'

const signers = [await newSigner(), await newSigner()]
const { nodes, stores } = sharedTestnet({ size: 4, replicas: 3, repair: false })
const idsOf = async results => (await all<any>(results)).map(({ id }) => id)

const write = fc.record({
  signer: fc.nat(1),
  id: fc.constantFrom('/foo', '/foo/a', '/foo/b/c', '/foobar', 'x'),
  value: fc.option(fc.record({ region: fc.constantFrom('eu', 'eu-west', 'us', '7'), load: fc.nat(9) }, { requiredKeys: ['region'], noNullPrototype: true }), { nil: undefined }),
  holders: fc.subarray([0, 1, 2], { minLength: 1 })
})
const operators = ['=', '!=', '<', '<=', '>', '>='] as const
const filter = fc.oneof(
  fc.record({ field: fc.constantFrom('value.region', 'id'), op: fc.constantFrom(...operators, '^='), value: fc.constantFrom('eu', 'us', '7', '/foo') }),
  fc.record({ field: fc.constantFrom('value.load', 'version'), op: fc.constantFrom(...operators), value: fc.nat(12) }),
  fc.record({ field: fc.constant('signer'), op: fc.constantFrom('=', '!='), value: fc.constant(`${signers[0].id}`) })
)
const query = fc.record({
  prefix: fc.constantFrom('/foo', '/foo/', '/foo/b'),
  filters: fc.array(filter, { maxLength: 2 }),
  orders: fc.array(fc.record({ field: fc.constantFrom('value.region', 'value.load', 'id'), descending: fc.boolean() }), { maxLength: 2 }),
  offset: fc.nat(2),
  limit: fc.nat(5)
}, { requiredKeys: ['orders'] })

function naive (rows, { prefix, filters = [], orders, offset = 0, limit = Infinity }: any) {
  const read = (row, field) => field.split('.').reduce((value, name) => value[name], row)
  const holds = (a, op, b) => ({ '=': a === b, '!=': a !== b, '<': a < b, '<=': a <= b, '>': a > b, '>=': a >= b, '^=': `${a}`.startsWith(b) })[op]
  const compare = (a, b) => a === b ? 0 : a === undefined || a < b ? -1 : 1
  return rows
    .filter(({ id }) => prefix == null || id.startsWith(`${prefix.replace(/\/$/, '')}/`))
    .filter(row => filters.every(({ field, op, value }) => holds(read(row, field), op, value)))
    .sort((a, b) => orders.map(({ field, descending }) => compare(read(a, field), read(b, field)) * (descending ? -1 : 1)).find(Boolean) ?? 0)
    .slice(offset, offset + limit)
    .map(({ version }) => version)
}

describe('a query', () => {
  it('agrees with a naive evaluation, however stale its replicas', async () => {
    let run = 0
    await fc.assert(fc.asyncProperty(fc.array(write, { minLength: 4, maxLength: 14 }), fc.array(query, { minLength: 5, maxLength: 5 }), async (writes, queries) => {
      const key = `run ${run++}`
      const ordered = byDistance(nodes, key)
      const latest = new Map()
      for (const [version, { signer, id, value, holders }] of writes.entries()) {
        const bundle = await createRecord(signers[signer].key, { key, id, version, value, tombstone: value == null })
        await Promise.all(holders.map(async holder => plant(ordered[holder], bundle)))
        latest.set(`${signer}${id}`, { signer: `${signers[signer].id}`, id, version, value })
      }
      for (const [index, given] of queries.entries()) {
        // Versions are distinct, so ending on them makes the order total.
        const total: any = { ...given, orders: [...given.orders, { field: 'version' }] }
        const found = await all(ordered[index % 4].services.drs.query(key, total))
        expect(found.map(({ version }) => version)).toEqual(naive([...latest.values()].filter(({ value }) => value != null), total))
      }
    }), { seed: 7, numRuns: 40 })
  })

  it('reads text as the type of its field, takes functions, and can leave values out', async () => {
    for (const [id, value] of Object.entries({ a: { port: 80, code: '007', up: true }, b: { port: 443, code: '7', up: false, tags: ['x'] } })) {
      await stores[0].publish('typed', value, { id, expiresInMs: id === 'a' ? Infinity : 60_000 })
    }
    const where = async (...filters) => idsOf(stores[1].query('typed', { filters, orders: ['id'] }))
    expect(await Promise.all(['value.port>100', 'value.code=007', 'value.up = true', 'value.tags.0=x', 'expires=never', 'scheme=range', 'key=typed', 'value.port.x=1'].map(async text => where(text))))
      .toEqual([['b'], ['a'], ['a'], ['b'], ['a'], ['a', 'b'], ['a', 'b'], []])
    expect(await where(({ value }) => value.port % 2 === 1)).toEqual(['b'])
    expect(await idsOf(stores[1].query('typed', { orders: [(a, b) => b.id.localeCompare(a.id)] }))).toEqual(['b', 'a'])
    const [summary] = await all(stores[1].query('typed', { keysOnly: true, returnSizes: true, returnExpirations: true, orders: ['-id'] }))
    expect(summary).toEqual({ key: expect.anything(), cid: expect.anything(), signer: nodes[0].peerId, id: 'b', version: expect.any(Number), expires: expect.any(Date), size: 28 })
    for (const bad of [{ filters: ['colour=red'] }, { filters: ['id'] }, { filters: ['expires<soon'] }, { orders: ['nonsense'] }, { limit: -1 }]) {
      await expect(all(stores[1].query('typed', bad))).rejects.toMatchObject(coded('ERR_INVALID_ARGUMENT'))
    }
  })

  it('filters a sealed value on the reader that can open it', async () => {
    await stores[0].publish('sealed', { region: 'eu' }, { sealTo: [nodes[1].peerId] })
    expect(await Promise.all([1, 2].map(async reader => (await all(stores[reader].query('sealed', { filters: ['value.region=eu'] }))).length))).toEqual([1, 0])
  })

  it('for 10 of 10,000 records moves under 5% of the bytes of a full get, and an early exit stops the reading', { timeout: 200_000 }, async () => {
    const key = `/iprs/${signers[0].id}/services`
    const [a, b, c, reader] = byDistance((await startTestnet({ size: 4, replicas: 3, repair: false, directory: await tempDirectory() })).nodes, key)
    for (let start = 0; start < 10_000; start += 500) {
      const bundles = await Promise.all(Array.from({ length: 500 }, async (_, index) => createRecord(signers[0].key, { key, id: `${start + index}`, value: { group: (start + index) % 1_000 } })))
      await Promise.all(bundles.map(async bundle => plant([a, b, c], bundle)))
    }
    const measure = async work => {
      const before = countersOf(reader)
      const { length } = await work(reader.services.drs)
      return { length, bytes: countersOf(reader).bytesReceived + countersOf(reader).bytesSent - before.bytesReceived - before.bytesSent }
    }
    const full = await measure(async store => store.get(key, { timeoutMs: 100_000 }))
    const few = await measure(async store => all(store.query(key, { filters: ['value.group=7'] }, { timeoutMs: 100_000 })))
    expect([full.length, few.length]).toEqual([10_000, 10])
    expect(few.bytes / full.bytes).toBeLessThan(0.05)

    let pages = 0
    misbehave(a, 'fetch', async (_request, honest) => ++pages && honest())
    expect(await idsOf(reader.services.drs.query(key, { limit: 3 }))).toHaveLength(3)
    expect(pages).toBe(1)
  })
})

describe('a listing', () => {
  it('covers all that a node holds, with a prefix on ids and on path keys', async () => {
    const node = await startNode()
    const store = node.services.drs
    const root = `/iprs/${node.peerId}`
    for (const [key, id] of [[`${root}/foo`, '1'], [`${root}/foo/bar`, '2'], [`${root}/foobar`, '3'], ['plain', '/foo/4'], ['plain', '/foo'], ['gone', '6']]) await store.publish(key, 'v', { id })
    await store.delete('gone', { id: '6' })
    expect(await idsOf(store.list({ orders: ['id'] }))).toEqual(['/foo', '/foo/4', '1', '2', '3'])
    expect(await idsOf(store.list({ prefix: `${root}/foo` }))).toEqual(['2'])
    expect(await idsOf(store.list({ prefix: '/foo' }))).toEqual(['/foo/4'])
    expect(await idsOf(store.list({ filters: [`key^=${root}/foo`], orders: ['-id'], offset: 1, limit: 1 }))).toEqual(['2'])
  })
})
