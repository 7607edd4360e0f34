import { describe, expect, it } from 'vitest'
import { QuorumError, createRecord, toKey } from '../../src/index.js'
import { all, coded, isAbout, newSigner, startNode, startTestnet, tempDirectory, valuesOf } from '../support/fixtures.js'
import { forgedRecord } from '../support/forge.js'
import { byDistance, countersOf, heldBy, misbehave, never, plant, sharedTestnet } from '../support/network.js'

const alice = await newSigner()

describe('one node', () => {
  it('is a network of one', async () => {
    const store = (await startNode()).services.drs
    expect(await store.get('k')).toEqual([])
    const receipt = await store.publish('k', { a: 1 })
    expect(receipt).toMatchObject({ replicas: 1, changed: true })
    expect(await store.resolve('k')).toMatchObject({ key: toKey('k'), cid: receipt.cid, version: receipt.version, value: { a: 1 } })
    expect(store.status()).toMatchObject({ state: 'alone', records: 1 })
  })

  it('puts by the hash of a Signature, and refuses bad records with nothing stored', async () => {
    const store = (await startNode()).services.drs
    const bundle = await createRecord(alice.key, { key: 'k', value: 'v' })
    for (const block of bundle.blocks.slice(0, 2)) await store.dag.put(block)
    await expect(store.put('k', bundle.cid.multihash)).rejects.toMatchObject({ code: 'ERR_MISSING_BLOCK', message: expect.stringContaining(bundle.blocks[2].cid.toString()) })
    await expect(store.dag.put({ ...bundle.blocks[2], bytes: Uint8Array.of(1) })).rejects.toMatchObject(coded('ERR_INVALID_RECORD'))
    await store.dag.put(bundle.blocks[2])
    await expect(store.put('other', bundle.cid)).rejects.toMatchObject(coded('ERR_WRONG_KEY'))
    await expect(store.put('k', await forgedRecord(alice.key, 'k'))).rejects.toMatchObject(coded('ERR_INVALID_SIGNATURE'))
    await expect(store.put('k', await createRecord(alice.key, { key: 'k', value: 'v', expiresInMs: -1 }))).rejects.toMatchObject(coded('ERR_EXPIRED'))
    await expect(store.publish('k', 'x'.repeat(70_000))).rejects.toMatchObject(coded('ERR_VALUE_TOO_LARGE'))
    await expect(store.put('k', 'nonsense' as any)).rejects.toMatchObject(coded('ERR_INVALID_ARGUMENT'))
    expect(store.status().records).toBe(0)

    for (const name of [bundle.cid.multihash, bundle.cid, bundle.cid.multihash.bytes]) expect(await store.put('k', name)).toMatchObject({ cid: bundle.cid })
    expect(await store.dag.get(bundle.cid)).toEqual(bundle.blocks[0])
    expect(valuesOf(await store.get('k'))).toEqual(['v'])
  })

  it('hands out values and bundles that are the caller\'s to change', async () => {
    const store = (await startNode()).services.drs
    await store.publish('k', { bytes: Uint8Array.of(1) })
    const first: any = await store.resolve('k')
    first.value.bytes[0] = 2
    first.bundle.blocks[1].bytes.fill(0)
    expect((await store.resolve('k'))?.value).toEqual({ bytes: Uint8Array.of(1) })
  })
})

describe('two nodes', () => {
  it('need both for a write, and say so when the other is gone', async () => {
    const { nodes: [, second], stores: [store] } = await startTestnet({ size: 2 })
    expect(await store.publish('k', 'both')).toMatchObject({ replicas: 2 })
    await second.stop()
    const error = await store.publish('later', 'alone').catch(error => error)
    expect(error).toBeInstanceOf(QuorumError)
    expect(error).toMatchObject({ code: 'ERR_QUORUM', queued: true, receipt: { replicas: 1 }, message: expect.stringContaining('cut off') })
    expect(valuesOf(await store.get('k'))).toEqual(['both'])
    await expect(store.get('unknown')).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    expect(store.status()).toMatchObject({ state: 'cut-off', undelivered: 1 })
    await expect(second.services.drs.get('k')).rejects.toMatchObject(coded('ERR_NOT_STARTED'))
  })
})

describe('five writers', () => {
  it('each have a slot, and an old version stays out, also after a restart', async () => {
    const directory = await tempDirectory()
    const before = await startTestnet({ size: 3, directory })
    const signers = await Promise.all(Array.from({ length: 5 }, async (_, index) => newSigner(index === 0 ? 'secp256k1' : 'Ed25519')))
    for (const [index, { key }] of signers.entries()) await before.stores[index % 3].publish('k', index, { signer: key })
    const old = (await before.stores[2].resolve('k', { signers: [signers[1].id] }))!.bundle
    expect(valuesOf(await before.stores[2].get('k'))).toEqual([4, 3, 2, 1, 0])

    await before.stores[0].publish('k', 'updated', { signer: signers[1].key })
    await expect(before.stores[1].put('k', old)).rejects.toMatchObject(coded('ERR_STALE'))
    expect(valuesOf(await before.stores[2].get('k'))).toEqual(['updated', 4, 3, 2, 0])
    await before.stop()

    const after = await startTestnet({ size: 3, directory })
    expect(after.nodes.map(node => `${node.peerId}`)).toEqual(before.nodes.map(node => `${node.peerId}`))
    await expect(after.stores[1].put('k', old)).rejects.toMatchObject(coded('ERR_STALE'))
    expect(valuesOf(await after.stores[2].get('k'))).toEqual(['updated', 4, 3, 2, 0])
  })
})

describe('a network', () => {
  const { nodes, stores } = sharedTestnet({ size: 6, replicas: 3 })
  const rolesFor = key => {
    const ordered = byDistance(nodes, key)
    return { replicas: ordered.slice(0, 3), writer: ordered[3].services.drs, reader: ordered[4].services.drs, outsider: ordered[5] }
  }

  it('takes one request to each replica for a warm put, and for a warm get', async () => {
    const client = await startNode({ listen: [], replicas: 3, bootstrap: nodes.map(node => node.getMultiaddrs()[0]) })
    await expect.poll(async () => client.services.drs.get('warm-up').then(() => countersOf(client).lookupHops)).toBeGreaterThan(0)
    const served = []
    for (const node of nodes) for (const op of ['store', 'fetch']) misbehave(node, op, async (_request, honest) => served.push(op) && honest())
    const onProgress = event => event.type === 'drs:lookup' && served.push('lookup')
    await client.services.drs.publish('counted', 'v', { onProgress })
    await expect.poll(async () => heldBy(rolesFor('counted').replicas, 'counted')).toEqual([['v'], ['v'], ['v']])
    await client.services.drs.get('counted', { onProgress })
    expect(served).toEqual(['store', 'store', 'store', 'fetch', 'fetch', 'fetch'])
    expect(client.services.drs.status().mode).toBe('client')
    expect(stores.flatMap(store => store.peers()).some(({ peerId }) => peerId.equals(client.peerId))).toBe(false)
  })

  it('deletes, and lets only its owner write an owned key', async () => {
    const key = `/iprs/${alice.id}/name`
    await expect(stores[0].publish(key, 'intruder')).rejects.toMatchObject(coded('ERR_NOT_AUTHORIZED'))
    await stores[0].publish(key, 'mine', { signer: alice.key })
    expect(await stores[1].resolve(key)).toMatchObject({ value: 'mine', owner: alice.id })
    await stores[2].delete(key, { signer: alice.key })
    for (const store of stores) expect(await store.get(key)).toEqual([])
  })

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

  it('signs again above a version that it did not know of', async () => {
    await stores[0].publish('ahead', 'from the future', { signer: alice.key, version: 2 ** 50 })
    const { outsider } = rolesFor('ahead')
    const writer = outsider === nodes[0] ? rolesFor('ahead').reader : outsider.services.drs
    expect(await writer.publish('ahead', 'now', { signer: alice.key })).toMatchObject({ version: 2 ** 50 + 1 })
    expect(valuesOf(await stores[0].get('ahead'))).toEqual(['now'])
    await expect(writer.publish('ahead', 'explicit', { signer: alice.key, version: 5 })).rejects.toMatchObject(coded('ERR_STALE'))
  })

  it('counts only real copies, and fails below a majority by its deadline', async () => {
    const { replicas, writer } = rolesFor('slow')
    misbehave(replicas[0], 'store', never)
    expect(await writer.publish('slow', 1)).toMatchObject({ replicas: 2 })
    misbehave(replicas[1], 'store', never)
    const started = Date.now()
    await expect(writer.publish('slow', 2, { timeoutMs: 500 })).rejects.toMatchObject({ code: 'ERR_QUORUM', receipt: { replicas: 1 }, queued: true })
    expect(Date.now() - started).toBeLessThan(4_000)
  })

  it("keeps a chain write's deadline while it waits behind another", async () => {
    const { replicas, writer } = rolesFor('queued')
    for (const node of replicas) misbehave(node, 'store', never)
    const ahead = new AbortController()
    const first = writer.publish('queued', 1, { scheme: 'chain', signal: ahead.signal }).catch(error => error)
    await expect(writer.publish('queued', 2, { scheme: 'chain', timeoutMs: 100 })).rejects.toMatchObject(coded('ERR_TIMEOUT'))
    ahead.abort()
    expect(await first).toMatchObject({ name: 'AbortError' })
  })

  it('tells no answer from an empty one, and obeys an abort', async () => {
    const { replicas, reader } = rolesFor('mute')
    for (const node of replicas) misbehave(node, 'fetch', never)
    await expect(reader.get('mute', { timeoutMs: 200 })).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    await expect(all(reader.query('mute', {}, { timeoutMs: 200 }))).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    await expect(reader.get('mute', { signal: AbortSignal.timeout(50) })).rejects.toMatchObject({ name: 'TimeoutError' })
  })

  it('makes at most two queries for 100 concurrent gets, and checks the signature once', async () => {
    const { writer, reader, replicas } = rolesFor('popular')
    await writer.publish('popular', 'first')
    const gate = Promise.withResolvers<void>()
    const asked = Promise.withResolvers<void>()
    const restore = replicas.map(node => misbehave(node, 'fetch', async (_request, honest) => {
      const reply = await honest()
      asked.resolve()
      return gate.promise.then(() => reply)
    }))
    const before = reader.status().counters
    const early = reader.get('popular')
    await asked.promise
    await writer.publish('popular', 'second')
    restore.forEach(undo => undo())

    const quitter = new AbortController()
    const abandoned = reader.get('popular', { signal: quitter.signal })
    const late = Array.from({ length: 98 }, async () => valuesOf(await reader.get('popular')))
    quitter.abort(new Error('changed my mind'))
    await expect(abandoned).rejects.toThrow('changed my mind')
    gate.resolve()
    expect(await early).toHaveLength(1)
    expect(await Promise.all(late)).toEqual(Array(98).fill(['second']))
    expect(reader.status().counters.gets - before.gets).toBe(2)
    expect(reader.status().counters.recordsChecked - before.recordsChecked).toBeLessThanOrEqual(2)
  })

  it('cancels a pending write once a later one has replaced it', async () => {
    const { replicas, writer, reader } = rolesFor('replaced')
    let stalled = 0
    const restore = replicas.map(node => misbehave(node, 'store', async (request, honest) => {
      return isAbout(request, 'replaced') && ++stalled ? never() : honest()
    }))
    const first = writer.publish('replaced', 1).catch(error => error)
    await expect.poll(() => stalled).toBeGreaterThanOrEqual(3)
    restore.forEach(undo => undo())
    await writer.publish('replaced', 2)
    expect(await first).toMatchObject(coded('ERR_SUPERSEDED'))
    expect(valuesOf(await reader.get('replaced'))).toEqual([2])
  })

  it('ends with the last of many calls that write one slot at once', async () => {
    const outcomes = await Promise.allSettled(Array.from({ length: 30 }, async (_, index) => stores[0].publish('burst', index)))
    expect(outcomes.filter(({ status, reason }: any) => status === 'rejected' && reason.code !== 'ERR_SUPERSEDED')).toEqual([])
    expect(valuesOf(await stores[1].get('burst'))).toEqual([29])
  })

  it('says which replicas hold a key', async () => {
    const { cid } = await stores[0].publish('located', 'v')
    const expected = rolesFor('located').replicas.map(node => [`${node.peerId}`, [`${cid}`]])
    await expect.poll(async () => (await stores[1].locate('located')).replicas.map(({ peerId, holds }) => [`${peerId}`, holds?.map(String)])).toEqual(expected)
  })
})
