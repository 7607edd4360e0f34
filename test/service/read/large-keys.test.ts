import { describe, expect, it, vi } from 'vitest'
import { DrsError, createRecord, verifyRecord } from '../../../src/index.js'
import { all, coded, newSigner, startNode, startTestnet, valuesOf } from '../../support/fixtures.js'
import { countersOf, heldBy, misbehave, plant, runtimeOf } from '../../support/network.js'
import { settled } from '../../support/zones.js'
import { setUp } from '../support.js'

const alice = await newSigner()
const range = (count: number) => Array.from({ length: count }, (_, index) => `${index}`)
const asAlice = (id: string) => ({ id, signer: alice.key, timeoutMs: Infinity })

async function bytesFor (node, work: () => Promise<unknown>) {
  const before = countersOf(node).bytesReceived
  await work()
  return countersOf(node).bytesReceived - before
}

describe('a key with many deletions', () => {
  it('stays writable, is read for the price of a fresh one, and keeps them deleted', async () => {
    const { store, client } = await setUp()
    const first = await createRecord(alice.key, { key: 'web', id: '0', value: 'old', version: 1 })
    await store.put('web', first)
    for (const round of range(3)) {
      const ids = range(90).map(id => round === '0' ? id : `${round}/${id}`)
      await Promise.all(ids.map(async id => store.publish('web', 'v', asAlice(id))))
      await Promise.all(ids.map(async id => store.delete('web', asAlice(id))))
    }
    for (const key of ['web', 'new']) await store.publish(key, 'v', asAlice('live'))
    const reader = await client()
    const read = (key: string) => async () => expect(valuesOf(await reader.services.drs.get(key))).toEqual(['v'])
    await read('new')()
    expect(await bytesFor(reader, read('web'))).toBeLessThan(2 * await bytesFor(reader, read('new')))
    await expect(store.put('web', first)).rejects.toMatchObject(coded('ERR_STALE'))
    expect(await all(store.export({ key: 'web' }))).toHaveLength(271)
  })

  it('counts a slot again when it is written again', async () => {
    const store = (await startNode({ limits: { maxSlotsPerSigner: 2 } })).services.drs
    await store.publish('k', 1, { id: 'a' })
    await store.delete('k', { id: 'a' })
    for (const id of 'bc') await store.publish('k', 1, { id })
    await expect(store.publish('k', 1, { id: 'a' })).rejects.toMatchObject(coded('ERR_SIGNER_FULL'))
    await store.delete('k', { id: 'b' })
    await store.publish('k', 1, { id: 'a' })
  })

  it('hides a record that one replica has not seen deleted, and mends that replica', async () => {
    const { nodes, stores } = await startTestnet({ size: 3 })
    await settled(nodes)
    await plant(nodes, await createRecord(alice.key, { key: 'k', value: 'old', version: 1 }))
    const restore = misbehave(nodes[2], 'store', async () => ({ status: 'stored' }))
    await stores[0].delete('k', { signer: alice.key })
    await expect.poll(async () => heldBy(nodes, 'k')).toEqual([[], [], ['old']])
    restore()
    expect(await stores[2].get('k')).toEqual([])
    await expect.poll(async () => heldBy(nodes, 'k')).toEqual([[], [], []])
  })

  it('is watched without them, and a laggard brings none of them back', async () => {
    const { nodes, stores } = await startTestnet({ size: 3 })
    await settled(nodes)
    await Promise.all(range(1_010).map(async id => stores[0].delete('web', asAlice(id))))
    misbehave(nodes[2], 'store', async () => ({ status: 'stored' }))
    for (const node of nodes) misbehave(node, 'pull', async () => ({ items: [] }))
    for (const id of ['gone', 'doubtful']) await stores[0].delete('web', asAlice(id))
    const watcher = await startNode({ listen: [], bootstrap: nodes[0].getMultiaddrs() })
    const { promise: caughtUp, resolve: onCaughtUp } = Promise.withResolvers<void>()
    const events = watcher.services.drs.watch('web', { onCaughtUp })[Symbol.asyncIterator]()
    const next = events.next()
    await caughtUp
    expect(countersOf(watcher).recordsChecked).toBeLessThan(5)

    await plant(nodes[2], await createRecord(alice.key, { key: 'web', id: 'gone', value: 'old', version: 1 }))
    await stores[0].publish('web', 'new', asAlice('fresh'))
    expect((await next).value).toMatchObject({ type: 'add', record: { id: 'fresh' } })
    await stores[0].delete('web', asAlice('fresh'))
    expect((await events.next()).value).toMatchObject({ type: 'delete', record: { id: 'fresh' } })

    // Only the laggard answers the read that should prove its next push.
    for (const node of nodes.slice(0, 2)) misbehave(node, 'fetch', async () => { throw new DrsError('ERR_STORAGE', 'It cannot read') })
    await plant(nodes[2], await createRecord(alice.key, { key: 'web', id: 'doubtful', value: 'old', version: 1 }))
    expect((await events.next()).value).toMatchObject({ type: 'add', record: { id: 'doubtful', unconfirmed: true } })
  })
})

it('a get by id loads only the records with that id', async () => {
  const { server, store, client } = await setUp()
  await Promise.all(range(90).flatMap(id => [store.publish('k', id, { id }), store.publish('k', id, asAlice(id))]))
  const reader = (await client()).services.drs
  const load = vi.spyOn(runtimeOf(server).parts.store, 'load')
  expect([valuesOf(await reader.get('k', { id: '7' })), valuesOf(await store.get('k', { id: '8', local: true }))]).toEqual([['7', '7'], ['8', '8']])
  expect(new Set(load.mock.calls.map(([{ slot }]) => slot)).size).toBe(4)
})

it('checks every signature of a page that is large enough for a second thread', async () => {
  const { nodes, stores } = await startTestnet({ size: 3, limits: { maxSlotsPerSigner: 1_000 } })
  await settled(nodes)
  await Promise.all(range(600).map(async id => stores[0].publish('k', id, asAlice(id))))
  await expect.poll(() => stores.map(store => store.status().records)).toEqual([600, 600, 600])
  // Whichever replica sends its page first has changed a byte of one signature, far into it.
  let hasForged = false
  for (const node of nodes) {
    misbehave(node, 'fetch', async (_request, honest) => {
      const reply = await honest()
      if (reply.items?.length === 600 && !hasForged) {
        reply.items[400][0] = Uint8Array.from(reply.items[400][0])
        reply.items[400][0][20] ^= 1
        hasForged = true
      }
      return reply
    })
  }
  const reader = await startNode({ listen: [], bootstrap: nodes[0].getMultiaddrs() })
  const records = await reader.services.drs.get('k')
  expect(valuesOf(records).sort()).toEqual(range(600).sort())
  expect(countersOf(reader).recordsChecked).toBe(601)
  await Promise.all(records.map(async ({ bundle }) => verifyRecord(bundle)))
})
