import { join } from 'node:path'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { startEmbedded } from '../../support/embedded.js'
import { all, coded, startNode, startTestnet, tempDirectory, valuesOf } from '../../support/fixtures.js'
import { heldBy } from '../../support/network.js'
import { settled } from '../../support/zones.js'

const messagesOf = store => store.status().warnings.map(({ code, message }) => `${code}: ${message}`)

describe('the number of replicas', () => {
  it("is the network's for a node that was given none, also after a restart with no peer", async () => {
    const [{ nodes, stop }, directory] = [await startTestnet({ size: 2, replicas: 1 }), await tempDirectory()]
    const node = await startNode({ directory, bootstrap: nodes[0].getMultiaddrs() })
    expect(node.services.drs.status()).toMatchObject({ replicas: 1, warnings: [] })
    expect((await node.services.drs.publish('k', 1, { strict: true })).replicas).toBe(1)
    await node.stop()
    await stop()
    expect((await startNode({ directory })).services.drs.status().replicas).toBe(1)
  })

  it('is not changed by one server that was given another, which warns and fails its strict calls', async () => {
    const { nodes, stores } = await startTestnet({ size: 2 })
    const store = (await startNode({ replicas: 1, bootstrap: nodes[0].getMultiaddrs() })).services.drs
    expect(messagesOf(store)).toEqual([expect.stringMatching(/^replicas: .*replicas 1, and 2 servers near it have 8.*strict calls fail/)])
    const strict = { strict: true }
    const calls = [() => store.get('k', strict), () => store.publish('k', 1, strict), () => store.publish('k', 1, { ifVersion: 0 }), () => all(store.query('k', {}, strict)), () => all(store.watch('k', strict))]
    for (const call of calls) await expect(call()).rejects.toMatchObject(coded('ERR_REPLICAS_DIFFER'))
    expect((await store.publish('k', 1)).replicas).toBeGreaterThan(1)
    await expect.poll(() => messagesOf(stores[0])).toEqual([expect.stringContaining('a server near it has 1')])
    expect([stores[0].status().replicas, valuesOf(await stores[0].get('k', strict))]).toEqual([8, [1]])
  })

  it('is changed on a live network by restarting one server after another', async () => {
    const root = await tempDirectory()
    const start = async (index: number, replicas: number, peer?) => startNode({ directory: join(root, `${index}`), replicas, bootstrap: peer?.getMultiaddrs() })
    const nodes = [await start(0, 3)]
    for (const index of [1, 2, 3]) nodes.push(await start(index, 3, nodes[0]))
    const app = (await startNode({ listen: [], bootstrap: nodes.flatMap(node => node.getMultiaddrs()) })).services.drs
    const keys = ['a', 'b', 'c', 'd']
    for (const replicas of [4, 2]) {
      for (const index of nodes.keys()) {
        await settled(nodes)
        const value = `${replicas}/${index}`
        for (const key of keys) await app.publish(key, value, { strict: true })
        await nodes[index].stop()
        nodes[index] = await start(index, replicas)
        // Of two replicas none can be spared, so a read fails until the app has noticed the return.
        for (const key of keys) expect(valuesOf(await vi.waitFor(async () => app.get(key, { strict: true }), 20_000))).toEqual([value])
      }
      await expect.poll(() => [app, ...nodes.map(node => node.services.drs)].map(store => store.status())).toMatchObject(Array(5).fill({ replicas, warnings: [] }))
      for (const key of keys) await expect.poll(async () => (await heldBy(nodes, key)).flat()).toEqual(Array(replicas).fill(`${replicas}/3`))
    }
  })
})

it('both sides warn of a limit that differs, unless it is their own affair', async () => {
  const first = await startNode()
  const second = await startNode({ limits: { maxValueBytes: 1_000, maxStoreBytes: 1e9 }, bootstrap: first.getMultiaddrs() })
  expect(messagesOf(second.services.drs)).toEqual([expect.stringMatching(/^limits: .*maxValueBytes 1000, and a server near it has 65536/)])
  await expect.poll(() => messagesOf(first.services.drs)).toEqual([expect.stringMatching(/maxValueBytes 65536, and a server near it has 1000/)])
})

describe("an app's own kad-dht", () => {
  it.each([
    [{ protocol: '/app/kad/1.0.0' }, "give it protocol: '/drs/kad/1.0.0'"],
    [{ clientMode: true }, 'clientMode: false'],
    [{ clientMode: undefined }, 'clientMode: false']
  ])('is named at the start if it has %o', async (dht, advice) => {
    const warned: string[] = []
    const listener = ({ message }) => warned.push(message)
    process.on('warning', listener)
    onTestFinished(() => { process.off('warning', listener) })
    const store = (await startEmbedded({}, { dht })).services.drs
    await expect.poll(() => warned, { timeout: 3_000 }).toEqual([expect.stringContaining(advice)])
    expect(messagesOf(store)).toEqual([`dht: ${warned[0]}`])
  })

  it('may be a client where drs is one', async () => {
    const store = (await startEmbedded({ client: true }, { dht: { clientMode: true } })).services.drs
    await store.ready()
    expect(messagesOf(store)).toEqual([])
  })
})
