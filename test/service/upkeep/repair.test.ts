import { describe, expect, it } from 'vitest'
import { createRecord } from '../../../src/index.js'
import { DAY, HOUR, SECOND, TestClock } from '../../support/clock.js'
import { advanceBetweenDials } from '../../support/dials.js'
import { newSigner, startNode, startTestnet, tempDirectory, valuesOf } from '../../support/fixtures.js'
import { byDistance, countersOf, heldBy, misbehave, plant } from '../../support/network.js'
import { settled } from '../../support/zones.js'
import { partition } from '../../support/partition.js'
import { placement } from '../support.js'

const alice = await newSigner()
const keys = Array.from({ length: 20 }, (_, index) => `key ${index}`)
const clientOf = async (nodes, options) => startNode({ listen: [], bootstrap: nodes[0].getMultiaddrs(), ...options })

describe('repair', () => {
  it('keeps records, deletions and chains on exactly their replicas while every node is replaced, with the author gone', async () => {
    const { nodes, add } = await startTestnet({ size: 3, replicas: 2 })
    const author = await clientOf(nodes, { replicas: 2 })
    const options = { signer: alice.key }
    for (const key of [...keys, 'deleted']) await author.services.drs.publish(key, key, options)
    for (const value of [1, 2, 3]) await author.services.drs.publish('chain', value, { ...options, scheme: 'chain' })
    const deleted = (await author.services.drs.resolve('deleted'))!.bundle
    await author.services.drs.delete('deleted', options)
    await author.stop()

    const running = () => nodes.filter(node => node.status === 'started')
    const slotsHeld = () => running().reduce((sum, node) => sum + node.services.drs.status().records, 0)
    const isAtStrength = async key => (await placement(nodes, key)).slice(0, 2).join() === '1,1'
    for (const original of [...nodes]) {
      await add()
      await original.stop()
      await expect.poll(async () => (await Promise.all([...keys, 'chain'].map(isAtStrength))).every(Boolean) && slotsHeld() >= 44).toBe(true)
    }
    await expect.poll(slotsHeld).toBe(44)
    const store = running()[0].services.drs
    await expect(store.put('deleted', deleted)).rejects.toMatchObject({ code: 'ERR_STALE' })
    expect(valuesOf((await store.history('chain')).records)).toEqual([3, 2, 1])
  })

  it('pulls a record again that it had pulled before and handed off', async () => {
    const clock = new TestClock()
    const { nodes } = await startTestnet({ size: 3, replicas: 2, clock })
    await settled(nodes)
    const [, flapping, standIn] = byDistance(nodes, 'k')
    await plant(byDistance(nodes, 'k').slice(0, 2), await createRecord(alice.key, { key: 'k', value: 'v' }))
    const held = async () => clock.advance(SECOND / 4) ?? heldBy([standIn], 'k')
    for (const [change, values] of [['stop', ['v']], ['start', []], ['stop', ['v']]] as const) {
      await flapping[change]()
      await expect.poll(held, { interval: 100 }).toEqual([values])
    }
  })

  it('moves little more than what differs, and never adds to a life', async () => {
    const clock = new TestClock()
    const { nodes, stores } = await startTestnet({ size: 2, clock, directory: await tempDirectory() })
    const bundles = await Promise.all(Array.from({ length: 1_500 }, async (_, index) => createRecord(alice.key, { key: `${index}`, value: 'v', expiresInMs: Infinity })))
    const restore = nodes.map(node => misbehave(node, 'pull', () => ({ items: [] })))
    await Promise.all(bundles.map(async bundle => plant(nodes, bundle)))
    await plant(nodes[0], await createRecord(alice.key, { key: 'only here', value: 'v', expiresInMs: Infinity }))
    clock.shift(29 * DAY)
    restore.forEach(undo => undo())
    const before = countersOf(nodes[1]).repairBytes
    await expect.poll(() => clock.advance(10 * SECOND) ?? stores[1].status().records, { interval: 200 }).toBe(1_501)
    expect(countersOf(nodes[1]).repairBytes - before).toBeLessThan(stores[1].status().bytes / 50)
    clock.shift(DAY + SECOND)
    expect(await heldBy(nodes, 'only here')).toEqual([[], []])
  })

  it('pulls nothing for a difference that is gone at a later look', async () => {
    const clock = new TestClock()
    const { nodes, stores } = await startTestnet({ size: 2, clock })
    await plant(nodes, await createRecord(alice.key, { key: 'k', value: 'v' }))
    const asked = []
    misbehave(nodes[0], 'compare', async ({ zones }, honest) => asked.push('compare') < 3 ? { sums: new Uint8Array(8 * zones.length).fill(asked.length) } : honest())
    misbehave(nodes[0], 'pull', async (_request, honest) => asked.push('pull') && honest())
    const askedAfterRound = async () => advanceBetweenDials(clock, nodes, 10 * SECOND).then(() => asked.length)
    await expect.poll(askedAfterRound, { interval: 100 }).toBeGreaterThan(3)
    expect([asked.includes('pull'), stores[1].status().records]).toEqual([false, 1])
  })

  it('brings the sides of a partition together unaided, deletions included', async () => {
    const apart = partition()
    const { nodes, add } = await startTestnet({ size: 1 })
    const [left, right] = [nodes[0].services.drs, (await add(apart.options)).services.drs]
    const options = { signer: alice.key }
    for (const key of ['deleted left', 'deleted right', 'both']) await left.publish(key, 'old', options)

    apart.cut(nodes[1])
    const cutOff = async write => expect(write).rejects.toMatchObject({ code: 'ERR_QUORUM', queued: true })
    await cutOff(left.delete('deleted left', options))
    await cutOff(right.delete('deleted right', options))
    await cutOff(left.publish('both', 'left', options))
    await cutOff(right.publish('both', 'right', { ...options, version: 2 ** 50 }))
    apart.heal()

    await expect.poll(async () => Promise.all(['deleted left', 'deleted right', 'both'].map(async key => heldBy(nodes, key)))).toEqual([[[], []], [[], []], [['right'], ['right']]])
    await expect.poll(() => [left.status().undelivered, right.status().undelivered]).toEqual([0, 0])
  })

  it('copies nothing when it is switched off', async () => {
    const clock = new TestClock()
    const { nodes, stores, add } = await startTestnet({ size: 1, clock, repair: false })
    await stores[0].publish('k', 'v')
    const newcomer = await add()
    await advanceBetweenDials(clock, nodes, 5 * HOUR)
    expect(valuesOf(await newcomer.services.drs.get('k'))).toEqual(['v'])
    await stores[0].publish('marker', 'v')
    expect(await heldBy(nodes, 'k')).toEqual([['v'], []])
  })
})
