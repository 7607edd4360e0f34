import { describe, expect, it } from 'vitest'
import { discover } from '../../src/discovery/index.js'
import { createClient } from '../../src/http/client/index.js'
import { serveGateway } from '../http/support.js'
import { coded, newSigner, startNode } from '../support/fixtures.js'
import { countersOf, misbehave, never, runtimeOf, sharedTestnet } from '../support/network.js'
import { partition } from '../support/partition.js'
import { at, portsOf, registered, viewed } from './support.js'

describe('a view', () => {
  const { stores, nodes } = sharedTestnet({ size: 3 })
  const put = async (name: string, port: number, options = {}, more = {}) =>
    stores[0].publish(`services/${name}`, { host: '10.0.0.1', port, ...more }, { id: `i${port}`, ...options })
  const startClient = async (options = {}) => startNode({ bootstrap: nodes[0].getMultiaddrs(), client: true, ...options })

  it('changes only when an instance really does', async () => {
    await registered(stores[0], 'steady', at(1), { ttlMs: 1_500 })
    const { view, lists } = await viewed(stores[1], 'steady')
    const [before, puts] = [view.instances, countersOf(nodes[0]).puts]
    expect(before).toEqual([{ ...at(1), tags: [], meta: {}, signer: nodes[0].peerId }])
    await expect.poll(() => countersOf(nodes[0]).puts).toBeGreaterThan(puts + 2)
    expect(view.instances).toBe(before)
    await put('steady', 2)
    await expect.poll(() => lists).toEqual([[1], [1, 2]])
    await put('steady', 2, {}, { tags: [] })
    await put('steady', 2, {}, { meta: { weight: 2 } })
    await expect.poll(() => lists).toEqual([[1], [1, 2], [1, 2]])
    expect(view.instances[1].meta).toEqual({ weight: 2 })
  })

  it('drops an instance whose registrar has died, without taking that for staleness', async () => {
    const told: boolean[] = []
    const { lists } = await viewed(stores[1], 'dying', { onStale: isStale => told.push(isStale) })
    await put('dying', 1, { ttlMs: 500 })
    await expect.poll(() => lists).toEqual([[], [1], []])
    expect(told).toEqual([])
  })

  it('selects by tags and signers, and skips what is malformed with one complaint', async () => {
    const stranger = await newSigner()
    const errors: any[] = []
    await put('mixed', 1, {}, { tags: ['eu', 'v2'] })
    await put('mixed', 2, {}, { tags: ['eu'] })
    await put('mixed', 3, { signer: stranger.key }, { tags: ['eu', 'v2'] })
    const { view } = await viewed(stores[1], 'mixed', { tags: ['v2', 'eu'], signers: [nodes[0].peerId], onError: error => errors.push(error.message) })
    expect(portsOf(view)).toEqual([1])
    await put('mixed', 1, {}, { port: 'eighty' })
    await put('mixed', 1, {}, { port: 'eighty' })
    await put('mixed', 2, {}, { tags: ['eu', 'v2'] })
    await expect.poll(() => portsOf(view)).toEqual([2])
    expect(errors).toEqual([expect.stringMatching(/"i1" of mixed.* is skipped: port must be/)])
  })

  it('keeps unexpired instances while it is cut off, says that it is stale, and catches up', async () => {
    const gate = partition()
    const node = await startClient(gate.options)
    await put('cut', 1)
    await put('cut', 2)
    await registered(stores[0], 'cut', at(3), { ttlMs: 1_500 })
    const { view } = await viewed(node.services.drs, 'cut')
    gate.cut(node)
    await expect.poll(() => view.stale).toBe(true)
    await stores[0].delete('services/cut', { id: 'i2' })
    await expect.poll(() => portsOf(view)).toEqual([1, 2])
    await expect(discover(node.services.drs, 'other', { timeoutMs: 200 })).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    gate.heal()
    await expect.poll(() => view.stale).toBe(false)
    expect(portsOf(view)).toEqual([1, 3])
  })

  it('never shows an instance as gone, and itself as current, when the servers have only fallen silent', async () => {
    const node = await startClient()
    await put('silent', 1, { ttlMs: 1_500 })
    const { view } = await viewed(node.services.drs, 'silent')
    const restores = nodes.map(server => misbehave(server, 'fetch', never))
    for await (const instances of view) if (instances.length === 0) break
    expect(view.stale).toBe(true)
    restores.forEach(restore => restore())
    await expect.poll(() => view.stale).toBe(false)
  })

  it('keeps an instance whose heartbeats were not pushed to it', async () => {
    const node = await startClient()
    await registered(stores[0], 'unheard', at(1), { ttlMs: 1_500 })
    const told: boolean[] = []
    const { lists } = await viewed(node.services.drs, 'unheard', { onStale: isStale => told.push(isStale) })
    for (const listener of runtimeOf(node).parts.channels.listeners) delete listener.onPush
    await expect.poll(() => told.slice(0, 2)).toEqual([true, false])
    expect(lists).toEqual([[1]])
  })

  it('works over HTTP, and is stale while the gateway is away', async () => {
    const gateway = await serveGateway({ node: nodes[1] })
    await put('remote', 1)
    const { view, lists } = await viewed(createClient({ url: gateway.url }), 'remote')
    await put('remote', 2)
    await expect.poll(() => lists).toEqual([[1], [1, 2]])
    await gateway.close()
    await expect.poll(() => view.stale).toBe(true)
    await serveGateway({ node: nodes[1], port: Number(new URL(gateway.url).port) })
    await expect.poll(() => view.stale).toBe(false)
    expect(lists).toHaveLength(2)
  })

  it('ends its loops when it is stopped, and when its node is', async () => {
    const node = await startClient()
    const [first, second] = [await viewed(node.services.drs, 'ending'), await viewed(node.services.drs, 'ending')]
    await first.view.stop()
    await first.ended
    expect(second.view.stale).toBe(false)
    await node.stop()
    await second.ended
    expect(second.view.stale).toBe(true)
  })

  it.each([[{ tag: 'eu' }, /did you mean tags/], [{ tags: 'eu' }, /list of texts/], [{ signer: 'a' }, /did you mean signers/], [{ owner: 'me' }, /not a peer ID/], [{ signers: ['me'] }, /not a peer ID/]])(
    'refuses %j',
    async (options: any, message) => {
      await expect(discover(stores[0], 'web', options)).rejects.toThrow(message)
    }
  )
})
