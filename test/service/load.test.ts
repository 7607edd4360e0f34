import { describe, expect, it } from 'vitest'
import { DrsError } from '../../src/index.js'
import { DAY, SECOND, TestClock } from '../support/clock.js'
import { all, coded, isAbout, startNode, startTestnet, tempDirectory, valuesOf } from '../support/fixtures.js'
import { textKey } from '../support/forge.js'
import { countersOf, heldBy, misbehave, never, rawStream } from '../support/network.js'
import { settled } from '../support/zones.js'
import { setUp } from './support.js'

const range = (count: number) => Array.from({ length: count }, (_, index) => index)

const PATIENT = { timeoutMs: Infinity }

function gate () {
  const { promise, resolve } = Promise.withResolvers<void>()
  return { opened: promise, open: resolve }
}

describe('under load', () => {
  it('writes that cannot start in time get ERR_BUSY and store nothing, while reads go on', async () => {
    const { server, store, client } = await setUp()
    const app = (await client()).services.drs
    await app.publish('small', 'v')
    const { opened, open } = gate()
    misbehave(server, 'store', async (_request, honest) => opened.then(honest))
    const first = Promise.all(range(300).map(async index => app.publish(`k${index}`, index, PATIENT)))
    await expect(app.publish('late', 1, { timeoutMs: 200 })).rejects.toMatchObject(coded('ERR_BUSY'))
    expect(valuesOf(await app.get('small'))).toEqual(['v'])
    open()
    await first
    expect(await store.get('late')).toEqual([])
    expect(await Promise.all(['k0', 'late'].map(async key => app.nameOf(textKey(key))))).toEqual(['k0', undefined])
  })

  it('writes to one slot that have had to wait keep the order of their calls', async () => {
    const store = (await startNode()).services.drs
    await Promise.allSettled(range(600).map(async index => store.publish(`k${index % 3}`, index, PATIENT)))
    expect((await Promise.all(range(3).map(async index => store.get(`k${index}`)))).flatMap(valuesOf)).toEqual([597, 598, 599])
  })

  it('a write is sent again to a replica that was busy, and gets ERR_BUSY if it stays so', async () => {
    const { server, client } = await setUp()
    const app = (await client()).services.drs
    let refusals = 1
    misbehave(server, 'store', async (_request, honest) => refusals-- > 0 ? Promise.reject(new DrsError('ERR_BUSY', 'Not now')) : honest())
    expect(await app.publish('k', 1)).toMatchObject({ replicas: 1 })
    refusals = Infinity
    await expect(app.publish('k', 2, { timeoutMs: 150 })).rejects.toMatchObject(coded('ERR_BUSY'))
    expect(app.status().undelivered).toBe(0)
  })

  it("scans that take for ever hold up none of a peer's other requests", async () => {
    const { server, client } = await setUp()
    const app = (await client()).services.drs
    misbehave(server, 'fetch', async (request, honest) => request.prefix == null ? honest() : never())
    const controller = new AbortController()
    const { signal } = controller
    const scans = Promise.allSettled(range(200).map(async index => all(app.query('hot', { prefix: `/${index}` }, { signal }))))
    await app.publish('k', 'v', { id: 'a' })
    expect(valuesOf(await app.get('k', { id: 'a' }))).toEqual(['v'])
    controller.abort()
    // A scan that had already run out of time would have held nothing up.
    expect(await scans).toEqual(Array(200).fill({ status: 'rejected', reason: signal.reason }))
  })

  it('a server refuses, unread, the requests that have waited until their sender is about to give up', async () => {
    const clock = new TestClock()
    const server = await startNode({ clock })
    const { opened, open } = gate()
    let begun = 0
    misbehave(server, 'fetch', async (_request, honest) => ++begun && opened.then(honest))
    const replies = (await rawStream(server)).ask(...Array(10).fill({ op: 'fetch', key: textKey('k') }))
    await expect.poll(() => begun).toBe(4)
    clock.advance(4 * SECOND)
    open()
    expect((await replies).map(({ error }) => error)).toEqual([...Array(4).fill(undefined), ...Array(6).fill('ERR_BUSY')])
    expect(begun).toBe(4)
  })

  it('a writer drops its copies for a slow replica, and repair brings them', async () => {
    const clock = new TestClock()
    const { nodes } = await startTestnet({ size: 3, clock })
    await settled(nodes)
    const writer = (await startNode({ listen: [], bootstrap: nodes[0].getMultiaddrs() })).services.drs
    const { opened, open } = gate()
    const arrived = new Set()
    misbehave(nodes[2], 'store', async (request, honest) => arrived.add(Buffer.from(request.key).toString('hex')) && opened.then(honest))
    for (const round of range(10)) await Promise.all(range(16).map(async index => writer.publish(`k${round}/${index}`, new Uint8Array(60_000))))
    open()
    await writer.publish('last', 1)
    await expect.poll(async () => heldBy([nodes[2]], 'last')).toEqual([[1]])
    // About 2 MiB were on their way, and 4 MiB waiting.
    expect(arrived.size).toBeLessThan(115)
    await expect.poll(() => clock.advance(SECOND) ?? nodes[2].services.drs.status().records).toBe(161)
  })

  it('a heartbeat is renewed while the checks of many long-lived records hang', async () => {
    const { clock, server, store, client } = await setUp()
    const directory = await tempDirectory()
    const first = await client({ directory })
    await Promise.all(range(100).map(async index => first.services.drs.publish(`k${index}`, 1, { keepAlive: true, expiresInMs: DAY })))
    await first.stop()
    clock.advance(0.6 * DAY)
    misbehave(server, 'store', async (request, honest) => isAbout(request, 'heartbeat') ? honest() : never())
    const author = await client({ directory })
    await expect.poll(() => countersOf(author).puts).toBeGreaterThan(20)
    const { version } = await author.services.drs.publish('heartbeat', 'up', { keepAlive: true, expiresInMs: 400 })
    await expect.poll(async () => (await store.resolve('heartbeat'))?.version, { timeout: 4_000 }).toBeGreaterThan(version + 1)
  })
})
