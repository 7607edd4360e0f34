import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { DrsError } from '../../../src/index.js'
import { SECOND, TestClock } from '../../support/clock.js'
import { closedAddress } from '../../support/embedded.js'
import { coded, startNode, startTestnet, tempDirectory, valuesOf } from '../../support/fixtures.js'
import { byDistance, countersOf, misbehave } from '../../support/network.js'
import { settled } from '../../support/zones.js'
import { lastingTestnet } from './support.js'

const keys = Array.from({ length: 20 }, (_, index) => `key ${index}`)
const readAll = async (store, options = {}) => (await Promise.all(keys.map(async key => store.get(key, options)))).flatMap(valuesOf)

async function writeAll (server, replicas) {
  const author = await startNode({ listen: [], replicas, bootstrap: server.getMultiaddrs() })
  for (const key of keys) await author.services.drs.publish(key, key)
  await author.stop()
}

describe('a newcomer', () => {
  it('does not answer for a zone until it has pulled it, and the old owners serve on meanwhile', async () => {
    const clock = new TestClock()
    const { nodes, add } = await startTestnet({ size: 2, replicas: 1, clock })
    const old = [...nodes]
    await settled(old)
    await writeAll(old[0], 1)
    const restores = old.map(node => misbehave(node, 'pull', () => { throw new DrsError('ERR_BUSY', 'Not now') }))
    const newcomers = await Promise.all([add(), add(), add()])
    expect(await readAll(newcomers[0].services.drs, { strict: true })).toEqual(keys)
    for (const restore of restores) restore()
    clock.advance(10 * SECOND)
    const all = [...old, ...newcomers]
    await settled(all)
    const expected = all.map(node => keys.filter(key => byDistance(all, key)[0] === node).length)
    await expect.poll(() => all.map(node => node.services.drs.status().records)).toEqual(expected)
    expect(await readAll(newcomers[1].services.drs, { strict: true })).toEqual(keys)
  })

  it('with the identity of an owner, and an empty disk, is not current', async () => {
    const directory = await tempDirectory()
    const { nodes } = await lastingTestnet({ size: 3, directory })
    await nodes[0].stop()
    await writeAll(nodes[1], 8)
    await Promise.all([nodes[1].stop(), nodes[2].stop()])
    await rm(join(directory, 'node-2', 'records'), { recursive: true })
    await nodes[0].start()
    const emptied = await startNode({ directory: join(directory, 'node-2'), bootstrap: nodes[0].getMultiaddrs() })
    // Two of the three answer, and neither has the records.
    await expect(emptied.services.drs.get(keys[0], { timeoutMs: 700 })).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    await nodes[2].start()
    await settled([nodes[0], emptied, nodes[2]])
    expect(await readAll(emptied.services.drs, { strict: true })).toEqual(keys)
  })

  it('is not ready until one of its peers answers', async () => {
    const address = await closedAddress()
    const store = (await startNode({ bootstrap: [address] })).services.drs
    await expect(store.ready({ signal: AbortSignal.timeout(50) })).rejects.toMatchObject({ name: 'TimeoutError' })
    await startNode({ listen: [address] })
    await store.ready()
    expect(await store.publish('k', 'v', { strict: true })).toMatchObject({ replicas: 2 })
  })
})

describe('a server that restarts', () => {
  it('may be stopped only while the others are current, and costs no copying', async () => {
    const { nodes, stores } = await lastingTestnet({ size: 4, replicas: 3 })
    await writeAll(nodes[0], 3)
    const slotsHeld = () => stores.reduce((sum, store) => sum + store.status().records, 0)
    await expect.poll(slotsHeld).toBe(3 * keys.length)
    const repaired = () => nodes.slice(1).map(node => countersOf(node).recordsRepaired)
    const before = repaired()
    expect(await stores[0].canStop()).toBe(true)
    await nodes[0].stop()
    expect(await Promise.all(stores.slice(1).map(async store => store.canStop()))).toContain(false)
    await nodes[0].start()
    await expect.poll(async () => Promise.all(stores.map(async store => store.canStop()))).toEqual([true, true, true, true])
    expect([repaired(), slotsHeld()]).toEqual([before, 3 * keys.length])
  })
})

describe('leaving', () => {
  it('hands everything over, and the others do not wait for the leaver', async () => {
    const { nodes, stores } = await lastingTestnet({ size: 3, replicas: 1 })
    await writeAll(nodes[0], 1)
    for (const store of stores.slice(0, 2)) await store.leave()
    expect(stores.map(store => store.status())).toMatchObject([{ mode: 'client', records: 0 }, { mode: 'client', records: 0 }, { state: 'alone' }])
    expect(await readAll(stores[0], { strict: true })).toEqual(keys)
    await expect(stores[2].leave()).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    expect(await readAll(stores[2], { strict: true })).toEqual(keys)
    expect(stores[2].status()).toMatchObject({ mode: 'server', records: keys.length })
  })

  it('does not cut the last server off from one that died earlier', async () => {
    const { nodes, stores } = await lastingTestnet({ size: 3, limits: { awayMs: 500 } })
    const { version } = await stores[0].publish('k', 'v')
    await nodes[2].stop()
    await stores[1].leave()
    await nodes[1].stop()
    expect(stores[0].status().state).toBe('alone')
    expect(await stores[0].publish('k', 'w', { ifVersion: version })).toMatchObject({ replicas: 1 })

    await nodes[2].start()
    await settled(nodes)
    expect(valuesOf(await stores[2].get('k', { strict: true }))).toEqual(['w'])
  })

  it('is what a node with no directory does when it stops', async () => {
    const { nodes, stores } = await startTestnet({ size: 2, replicas: 1 })
    await writeAll(nodes[0], 1)
    await nodes[0].stop()
    expect(await readAll(stores[1], { strict: true })).toEqual(keys)
    expect(await stores[1].publish('later', 'v', { ifVersion: 0 })).toMatchObject({ replicas: 1 })
  })

  it('does not make a lone node a network of one again', async () => {
    const store = (await startNode()).services.drs
    await store.leave()
    await expect(store.publish('k', 'v')).rejects.toMatchObject(coded('ERR_QUORUM'))
  })

  it('of all its servers does not make a client a network of one', async () => {
    const server = await startNode()
    const client = (await startNode({ listen: [], bootstrap: server.getMultiaddrs() })).services.drs
    await server.stop()
    await expect(client.get('k')).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
  })
})
