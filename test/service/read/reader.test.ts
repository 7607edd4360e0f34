import { describe, expect, it } from 'vitest'
import { createRecord, openLocalStore } from '../../../src/index.js'
import { openMemoryDatastore } from '../../../src/node/directory/level.js'
import { TestClock } from '../../support/clock.js'
import { all, coded, newSigner, startNode, valuesOf } from '../../support/fixtures.js'
import { forgedRecord } from '../../support/forge.js'
import { heldBy, misbehave, never, plant, sharedTestnet } from '../../support/network.js'
import { rolesAmong } from '../support.js'

const [alice, bob] = [await newSigner(), await newSigner()]

function delayOnce (node, clock: TestClock, op: string, delayMs: number) {
  const restore = misbehave(node, op, async (_request, honest) => {
    restore()
    clock.shift(delayMs)
    return honest()
  })
}

describe('a network', () => {
  const { nodes } = sharedTestnet({ size: 6, replicas: 3 })
  const rolesFor = rolesAmong(nodes)

  it('pages an answer that is larger than a frame', async () => {
    const { writer, reader } = rolesFor('large')
    await Promise.all(Array.from({ length: 40 }, async (_, index) => writer.publish('large', new Uint8Array(60_000).fill(index), { id: `${index}` })))
    const events: string[] = []
    const records = await reader.get('large', { onProgress: event => events.push(event.type) })
    expect(records.map(({ id, value }: any) => Number(id) - value[59_999])).toEqual(Array(40).fill(0))
    expect(events.filter(type => type === 'drs:page')).toHaveLength(3)
    expect(valuesOf(await reader.get('large', { id: '7' }))).toEqual([new Uint8Array(60_000).fill(7)])

    for (const node of rolesFor('large').replicas) misbehave(node, 'fetch', async ({ after }, honest) => after == null ? honest() : { error: 'ERR_STORAGE' })
    await expect(all(reader.export({ key: 'large' }))).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
  })

  it('returns the newest that any replica has, and repairs the laggards', async () => {
    const { replicas, reader } = rolesFor('lagging')
    const version = async number => createRecord(alice.key, { key: 'lagging', value: number, version: number })
    for (const node of replicas) misbehave(node, 'pull', () => ({ items: [] }))
    await plant(replicas[0], await version(1))
    await plant(replicas[2], await version(2))
    expect(valuesOf(await reader.get('lagging'))).toEqual([2])
    await expect.poll(async () => heldBy(replicas, 'lagging')).toEqual([[2], [2], [2]])
  })

  it('fails a query rather than return a match that a silent majority may have deleted', async () => {
    const { replicas, reader } = rolesFor('doubtful')
    for (const node of replicas) misbehave(node, 'pull', () => ({ items: [] }))
    await plant(replicas[0], await createRecord(alice.key, { key: 'doubtful', value: 'old', version: 1 }))
    await plant(replicas.slice(1), await createRecord(alice.key, { key: 'doubtful', tombstone: true, version: 2 }))
    for (const node of replicas.slice(1)) misbehave(node, 'fetch', async ({ slots }, honest) => slots == null ? honest() : never())
    await expect(all(reader.query('doubtful', { filters: ['value=old'] }, { timeoutMs: 700 }))).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
  })

  it('tells no answer from an empty one, and obeys an abort', async () => {
    const { replicas, reader } = rolesFor('mute')
    for (const node of replicas) misbehave(node, 'fetch', never)
    await expect(reader.get('mute', { timeoutMs: 200 })).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    await expect(all(reader.query('mute', {}, { timeoutMs: 200 }))).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    await expect(reader.get('mute', { signal: AbortSignal.timeout(50) })).rejects.toMatchObject({ name: 'TimeoutError' })
  })
})

describe('a node', () => {
  it.each([{ expiresInMs: 10_000 }, { ttlMs: 10_000 }])('sees a record that is alive, in a read or a conditional write, though its request took longer than the life that is left: %j', async life => {
    const clock = new TestClock()
    const server = await startNode({ clock })
    const reader = (await startNode({ clock, client: true, bootstrap: server.getMultiaddrs() })).services.drs
    await server.services.drs.publish('slow', 'alive', { ...life, signer: alice.key })
    delayOnce(server, clock, 'fetch', 6_000)
    expect(valuesOf(await reader.get('slow'))).toEqual(['alive'])
    delayOnce(server, clock, 'reserve', 2_500)
    await expect(reader.publish('slow', 'usurper', { signer: alice.key, ifVersion: 0 })).rejects.toMatchObject(coded('ERR_CONFLICT'))
  })

  it('consults further stores, and one that fails, hangs or lies spoils nothing', async () => {
    const archive = await openLocalStore(await openMemoryDatastore())
    await archive.put('k', await createRecord(alice.key, { key: 'k', value: 'archived', version: 2 }))
    await archive.put('k', await createRecord(bob.key, { key: 'k', value: 'deleted since', version: 1 }))
    const [genuine] = await archive.get('k')
    const lies = [{ ...genuine, value: 'altered', bundle: genuine.bundle }, { bundle: await forgedRecord(alice.key, 'k') }, { bundle: await createRecord(alice.key, { key: 'x', value: 'elsewhere' }) }, null]
    const others: any[] = [archive, { get: never }, { get: () => { throw new Error('down') } }, { get: async () => lies }, { get: async () => 'nonsense' }]
    const store = (await startNode({ stores: others })).services.drs
    await store.publish('k', 'own')
    await store.delete('k', { signer: bob.key })
    expect(valuesOf(await store.get('k'))).toEqual(['own', 'archived'])
    expect(valuesOf(await all(store.query('k', { filters: ['value^=de'] })))).toEqual([])
    expect(valuesOf(await store.get('k', { local: true }))).toEqual(['own'])
    await archive.close()
  })
})
