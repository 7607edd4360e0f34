import { describe, expect, it } from 'vitest'
import { DAY, HOUR, MINUTE, SECOND, TestClock } from '../../support/clock.js'
import { coded, newSigner, startNode, startTestnet } from '../../support/fixtures.js'
import { misbehave, runtimeOf } from '../../support/network.js'

const codesOf = store => store.status().warnings.map(({ code }) => code)
const near = (ms: number) => expect.closeTo(ms / SECOND, -0.6)

describe('a node whose clock is far ahead', () => {
  it('shows that, signs nothing, and writes again as soon as it is set right', async () => {
    const { nodes, stores } = await startTestnet({ size: 2 })
    const clock = new TestClock().shift(365 * DAY)
    const store = (await startNode({ clock, listen: [], bootstrap: nodes[0].getMultiaddrs() })).services.drs
    for (const write of [() => store.publish('k', 1), () => store.delete('k'), () => store.publish('k', 1, { ifVersion: 0 })]) {
      await expect(write()).rejects.toMatchObject({ code: 'ERR_CLOCK', message: expect.stringContaining('365 days ahead') })
    }
    expect([store.status().clockSkewMs! / SECOND, store.peers()[0].clockSkewMs! / SECOND]).toEqual([near(365 * DAY), near(-365 * DAY)])
    expect([codesOf(store), stores[0].status().records]).toEqual([['clock'], 0])

    clock.shift(-365 * DAY)
    expect((await store.publish('k', 1)).version).toBeLessThanOrEqual(Date.now())
    expect(store.status()).toMatchObject({ clockSkewMs: 0, warnings: [] })
  })

  it('is stopped at its first write after a jump', async () => {
    const { nodes } = await startTestnet({ size: 2 })
    const clock = new TestClock()
    const store = (await startNode({ clock, bootstrap: nodes[0].getMultiaddrs() })).services.drs
    await store.publish('k', 1)
    clock.shift(HOUR)
    await expect(store.publish('k', 2)).rejects.toMatchObject(coded('ERR_CLOCK'))
  })
})

describe('a kept-alive record from a slow clock', () => {
  it("gets its whole life by the peers' clocks", async () => {
    const { nodes, stores } = await startTestnet({ size: 2 })
    const author = await startNode({ clock: new TestClock().shift(-2 * MINUTE), listen: [], bootstrap: nodes[0].getMultiaddrs() })
    await author.services.drs.publish('k', 1, { expiresInMs: 90 * SECOND, keepAlive: true })
    expect(((await stores[0].resolve('k'))!.expires!.getTime() - Date.now()) / SECOND).toEqual(near(90 * SECOND))
  })

  it('is renewed in time for a single peer too', async () => {
    const [right, slow] = [new TestClock(), new TestClock().shift(-MINUTE)]
    const server = await startNode({ clock: right })
    const author = await startNode({ clock: slow, listen: [], bootstrap: server.getMultiaddrs() })
    const { version } = await author.services.drs.publish('k', 1, { expiresInMs: 90 * SECOND, keepAlive: true })
    for (const clock of [right, slow]) clock.advance(20 * SECOND)
    await expect.poll(async () => (await server.services.drs.resolve('k'))?.version, { timeout: 5 * SECOND }).toBe(version + 1)
  })
})

it('a kept-alive record is renewed at once when the proof of a slow clock is lost', async () => {
  const { nodes, stores } = await startTestnet({ size: 2 })
  const author = await startNode({ clock: new TestClock().shift(-40 * SECOND), listen: [], bootstrap: nodes[0].getMultiaddrs() })
  const { version } = await author.services.drs.publish('k', 1, { expiresInMs: MINUTE, keepAlive: true })
  await nodes[1].stop()
  await expect.poll(async () => (await stores[0].resolve('k'))?.version, { timeout: 5 * SECOND }).toBeGreaterThan(version)
})

it('a kept-alive record from a fast clock is renewed before it ends by that clock', async () => {
  const { nodes } = await startTestnet({ size: 2 })
  const clock = new TestClock().shift(4 * MINUTE)
  const store = (await startNode({ clock, listen: [], bootstrap: nodes[0].getMultiaddrs() })).services.drs
  const { version } = await store.publish('k', 1, { expiresInMs: 10 * SECOND, keepAlive: true })
  clock.advance(6 * SECOND)
  await expect.poll(async () => (await store.resolve('k'))?.version, { timeout: 3 * SECOND }).toBe(version + 1)
})

it.each([1, 2])('one peer of %i that lies about the time stops no write, and changes no life', async size => {
  const { nodes } = await startTestnet({ size })
  for (const lieMs of [-DAY, DAY]) {
    const restore = misbehave(nodes[0], 'ping', async (_, honest) => ({ ...await honest(), time: Date.now() + lieMs }))
    const store = (await startNode({ listen: [], bootstrap: nodes[0].getMultiaddrs() })).services.drs
    await store.publish(`k${lieMs}`, 1, { expiresInMs: 90 * SECOND, keepAlive: true })
    expect(((await store.resolve(`k${lieMs}`))!.expires!.getTime() - Date.now()) / SECOND).toEqual(near(90 * SECOND))
    expect(store.peers().find(({ peerId }) => peerId.equals(nodes[0].peerId))!.clockSkewMs! / SECOND).toEqual(near(lieMs))
    restore()
  }
})

it('a write from a slower clock outranks a renewal that was on its way', async () => {
  const [store, { key: signer }] = [(await startNode()).services.drs, await newSigner()]
  const version = Date.now() + MINUTE
  await store.publish('k', 1, { signer, version, expiresInMs: 90 * SECOND })
  const { version: deletion } = await store.delete('k', { signer })
  expect(deletion).toBeGreaterThan(version + 1)
})

it('renewals that reach no majority rise by one version in all, so that they pass no write made meanwhile', async () => {
  const clock = new TestClock()
  const server = await startNode({ clock })
  const store = (await startNode({ clock, listen: [], bootstrap: server.getMultiaddrs() })).services.drs
  const { version } = await store.publish('k', 1, { expiresInMs: HOUR, keepAlive: true })
  await (server.services.drs as any).halt()
  const held = async () => (await store.resolve('k', { local: true }))!
  for (let renewal = 0; renewal < 3; renewal++) {
    const { expires } = await held()
    clock.advance(30 * MINUTE)
    await expect.poll(async () => (clock.advance(SECOND), (await held()).expires)).not.toEqual(expires)
  }
  expect((await held()).version).toBe(version + 1)
})

it('word that a peer has gone is believed after the clock was set back', async () => {
  const clock = new TestClock()
  const node = await startNode({ clock })
  const peer = await startNode({ bootstrap: node.getMultiaddrs() })
  const entry = [...runtimeOf(node).network.book.all()][0]
  await (peer.services.drs as any).halt()
  clock.shift(-HOUR)
  await expect.poll(() => entry.heardAt - clock.now()).toBeLessThanOrEqual(0)
})
