import { Key } from 'interface-datastore'
import { describe, expect, it } from 'vitest'
import { recordDatastore } from '../../../src/adapters/datastore.js'
import { all, coded, newSigner, startNode, valuesOf } from '../../support/fixtures.js'
import { byDistance, heldBy } from '../../support/network.js'
import { settled, zonesOf } from '../../support/zones.js'
import { lastingTestnet } from './support.js'

const { key: signer } = await newSigner()
const stop = async nodes => Promise.all(nodes.map(async node => node.stop()))

describe('with most of the owners away', () => {
  it('reads and writes say that they are unconfirmed, strict ones fail, and nothing passes for empty', async () => {
    const { nodes, stores: [store] } = await lastingTestnet({ size: 5 })
    const { version } = await store.publish('k', 'v', { signer })
    await store.publish('deleted', 'v', { signer })
    expect(await store.delete('deleted', { signer })).not.toHaveProperty('unconfirmed')
    expect(await store.resolve('k', { strict: true })).not.toHaveProperty('unconfirmed')
    await expect.poll(async () => heldBy(nodes.slice(0, 2), 'k')).toEqual([['v'], ['v']])
    await stop(nodes.slice(2))

    expect(await store.get('k')).toMatchObject([{ value: 'v', unconfirmed: true }])
    expect(await all(store.query('k', { keysOnly: true }))).toMatchObject([{ unconfirmed: true }])
    expect((await store.history('k')).records).toMatchObject([{ unconfirmed: true }])
    const unanswerable = [
      async () => store.get('unknown'),
      async () => store.get('deleted'),
      async () => store.get('k', { id: 'other' }),
      async () => store.get('k', { strict: true }),
      async () => all(store.query('k', { filters: ['value=other'] })),
      async () => all(store.export({ key: 'k' }))
    ]
    for (const read of unanswerable) await expect(read()).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    await expect(store.publish('k', 'w', { signer, ifVersion: version })).rejects.toMatchObject({ code: 'ERR_QUORUM', queued: false })
    await expect(store.publish('strict', 'w', { strict: true })).rejects.toMatchObject(coded('ERR_QUORUM'))
    expect(await store.publish('plain', 'w')).toMatchObject({ replicas: 2, unconfirmed: true })
    expect([zonesOf(nodes[0]), await store.canStop()]).toEqual([{ owned: 1, short: 1, inDoubt: 1 }, false])

    await nodes[2].start()
    await expect.poll(async () => store.get('plain', { strict: true }).then(valuesOf, error => error.code)).toEqual(['w'])
  })

  it('a strict datastore fails, since it cannot mark a result', async () => {
    const { nodes, stores: [store] } = await lastingTestnet({ size: 4 })
    const [plain, strict] = [false, true].map(strict => recordDatastore(store, { name: 'settings', strict }))
    const [key, value] = [new Key('/theme'), Uint8Array.of(1)]
    await strict.put(key, value)
    await stop(nodes.slice(2))
    expect(await plain.get(key)).toEqual(value)
    await expect(strict.get(key)).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    await expect(all(strict.query({}) as any)).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    await expect(strict.put(key, value)).rejects.toMatchObject(coded('ERR_QUORUM'))
  })

  it('a watch passes on new writes, and catches up only when they return', async () => {
    const { nodes, stores: [store, other] } = await lastingTestnet({ size: 4 })
    await store.publish('k', 'before', { id: 'a' })
    await stop(nodes.slice(2))
    let isCaughtUp = false
    const events = store.watch('k', { onCaughtUp: () => { isCaughtUp = true } })[Symbol.asyncIterator]()
    const first = events.next()
    let event
    void first.then(({ value }) => { event = value })
    await expect.poll(async () => other.publish('k', 'new', { id: 'b' }).then(() => event)).toMatchObject({ record: { value: 'new', unconfirmed: true } })
    expect(isCaughtUp).toBe(false)

    await nodes[2].start()
    while ((await events.next()).value.record.value !== 'before');
    void events.next().then(async () => events.next())
    await expect.poll(() => isCaughtUp).toBe(true)
    await events.return?.()
  })

  it('a strict watch passes on new writes however long they are away, and nothing that the survivors held', async () => {
    const { nodes, stores: [store, other] } = await lastingTestnet({ size: 4, limits: { awayMs: 500 } })
    await store.publish('k', 'before', { id: 'a' })
    await stop(nodes.slice(2))
    await expect.poll(async () => store.get('unknown').catch(error => error.code)).toEqual([])
    const [strict, plain] = [true, false].map(strict => store.watch('k', { strict })[Symbol.asyncIterator]())
    const firstOfStrict = strict.next()
    expect((await plain.next()).value.record).toMatchObject({ value: 'before', unconfirmed: true })
    await other.publish('k', 'new', { id: 'b' })
    expect((await firstOfStrict).value.record).toMatchObject({ value: 'new', unconfirmed: true })

    await nodes[2].start()
    expect((await strict.next()).value.record).toEqual(expect.not.objectContaining({ unconfirmed: true }))
    await Promise.all([strict.return?.(), plain.return?.()])
  })

  it('a node that is leaving still shows the zone that it waits for', async () => {
    const { nodes, stores: [store] } = await lastingTestnet({ size: 4 })
    await stop(nodes.slice(2))
    const controller = new AbortController()
    const leaving = store.leave({ signal: controller.signal })
    await expect.poll(() => store.status()).toMatchObject({ leaving: true, zones: { owned: 1, short: 1, inDoubt: 1 } })
    controller.abort()
    await expect(leaving).rejects.toMatchObject({ name: 'AbortError' })
  })

  it('a node that is cut off counts even a zone that it owns alone as in doubt', async () => {
    const { nodes, stores: [store] } = await lastingTestnet({ size: 2, replicas: 1 })
    await nodes[1].stop()
    await expect.poll(() => store.status().state).toBe('cut-off')
    const { owned, inDoubt } = zonesOf(nodes[0])
    expect(inDoubt).toBe(owned)
    expect(owned).toBeGreaterThan(0)
  })

  it('an export of all that a node holds refuses to be strict', async () => {
    const store = (await startNode()).services.drs
    await expect(all(store.export({ strict: true }))).rejects.toMatchObject(coded('ERR_INVALID_ARGUMENT'))
  })

  it('a pin says that it is unconfirmed, and does not count a key that this node holds as empty', async () => {
    const { nodes, stores: [store] } = await lastingTestnet({ size: 4 })
    await store.publish('k', 'v')
    await stop(nodes.slice(2))
    const events: string[] = []
    expect(await store.pin('k', { onProgress: ({ type }) => events.push(type) })).toBe(1)
    expect(events).toEqual(['drs:unconfirmed'])
  })

  it('default reads go on once they have been away for their time, and strict ones when they are forgotten', async () => {
    const { nodes, stores: [store] } = await lastingTestnet({ size: 4, limits: { awayMs: 1_500 } })
    await store.publish('k', 'v')
    await stop(nodes.slice(2))
    const events: string[] = []
    const onProgress = ({ type }) => events.push(type)
    await expect.poll(async () => store.get('unknown', { onProgress }).catch(error => error.code)).toEqual([])
    expect(events).toContain('drs:unconfirmed')
    expect(await store.get('k')).toMatchObject([{ unconfirmed: true }])
    await expect(store.get('k', { strict: true })).rejects.toMatchObject(coded('ERR_UNREACHABLE'))

    await expect(store.forget([nodes[1].peerId])).rejects.toMatchObject(coded('ERR_INVALID_ARGUMENT'))
    expect((await store.forget()).map(String).sort()).toEqual(nodes.slice(2).map(({ peerId }) => `${peerId}`).sort())
    await settled(nodes)
    expect(valuesOf(await nodes[1].services.drs.get('k', { strict: true }))).toEqual(['v'])
  })

  it('the survivors are current again by themselves after the time of doubt', async () => {
    const { nodes, stores: [store] } = await lastingTestnet({ size: 4, limits: { awayMs: 500, doubtMs: 1_500 } })
    const { version } = await store.publish('k', 'v')
    await stop(nodes.slice(2))
    await expect.poll(async () => store.publish('k', 'w', { ifVersion: version }).catch(error => error.code)).toMatchObject({ replicas: 2 })
  })

  it('a stand-in owes what it took, across its own restart, until the owners are back', async () => {
    const { nodes } = await lastingTestnet({ size: 3, replicas: 1 })
    // A key that has always been the first node's. A former owner keeps its zone for a while, and owes nothing there.
    let key = 'k'
    for (let count = 0; byDistance(nodes, key)[0] !== nodes[0]; count++) key = `k${count}`
    const [owner, standIn, third] = byDistance(nodes, key)
    await owner.stop()
    const writer = await startNode({ listen: [], replicas: 1, bootstrap: third.getMultiaddrs() })
    expect(await writer.services.drs.publish(key, 'v')).toMatchObject({ unconfirmed: true })
    await writer.stop()
    await expect.poll(() => standIn.services.drs.status().owed).toBe(1)
    await standIn.stop()
    await Promise.all([standIn.start(), owner.start()])
    await expect.poll(async () => heldBy([owner, standIn], key)).toEqual([['v'], []])
    expect(standIn.services.drs.status().owed).toBe(0)
  })
})
