import { createIPNSRecord, marshalIPNSRecord } from 'ipns'
import { describe, expect, it } from 'vitest'
import { toHex } from '../../src/common/platform.js'
import { createGrant, createRecord, createRevocation, toKey } from '../../src/index.js'
import { DAY, HOUR, SECOND, TestClock } from '../support/clock.js'
import { all, coded, isAbout, startNode, tempDirectory, valuesOf } from '../support/fixtures.js'
import { packOf } from '../support/forge.js'
import { byDistance, heldBy, misbehave, plant, rawStream, runtimeOf, sharedTestnet } from '../support/network.js'
import { partition } from '../support/partition.js'
import { failReads, follow, parties } from './revoke/support.js'
import { setUp } from './support.js'

const REVOKED = coded('ERR_REVOKED')

describe('a revoked grant', () => {
  const clock = new TestClock()
  const { nodes, stores } = sharedTestnet({ size: 5, replicas: 3, clock })
  const outlastAnswers = () => clock.advance(2 * SECOND)
  const readAll = async (key: string) => Promise.all(stores.map(async store => valuesOf(await store.get(key))))
  const everywhere = (values: unknown[]) => stores.map(() => values)

  it('has its records hidden and refused under every key, and leaves the rest alone', async () => {
    const { owner, delegate, grant, keyOf, asOwner, asDelegate } = await parties(clock)
    const other = await createGrant(owner.key, { grantee: delegate.id, prefix: 'a', expiresInMs: HOUR, clock })
    const [store] = stores
    await store.publish(keyOf('kept'), 'owner', asOwner)
    await store.publish(keyOf('other'), 'other', { ...asDelegate, grant: other })
    const old = await createRecord(owner.key, { key: keyOf('replaced'), value: 'old', clock })
    await store.put(keyOf('replaced'), old)
    await stores[1].publish(keyOf('replaced'), 'delegate', asDelegate)
    expect(await readAll(keyOf('replaced'))).toEqual(everywhere(['delegate']))
    const seen = follow(stores[2], keyOf('replaced'))
    await expect.poll(() => seen).toEqual(['add delegate'])

    const receipt = await stores[3].revoke(grant, asOwner)
    expect(receipt).toEqual({ cid: expect.anything(), version: Number.MAX_SAFE_INTEGER, replicas: expect.any(Number), changed: true })
    expect(await stores[3].get(keyOf('replaced'))).toEqual([])
    outlastAnswers()
    await expect.poll(() => seen).toEqual(['add delegate', 'delete delegate'])
    expect(await readAll(keyOf('replaced'))).toEqual(everywhere([]))
    expect(await heldBy(byDistance(nodes, keyOf('replaced')).slice(0, 3), keyOf('replaced'))).toEqual([[], [], []])
    expect(await all(store.query(keyOf('replaced'), { filters: ['value=delegate'] }))).toEqual([])
    expect(await all(store.export({ key: keyOf('replaced') }))).toEqual([])
    expect(await stores[4].pin(keyOf('replaced'))).toBe(0)
    await stores[4].unpin(keyOf('replaced'))

    await expect(stores[1].publish(keyOf('new'), 1, asDelegate)).rejects.toMatchObject(REVOKED)
    await expect(stores[1].publish(keyOf('new'), 1, { ...asDelegate, ifVersion: 0 })).rejects.toMatchObject(REVOKED)
    await expect(stores[1].delete(keyOf('kept'), asDelegate)).rejects.toMatchObject(REVOKED)
    await expect(store.put(keyOf('replaced'), old)).rejects.toMatchObject(coded('ERR_STALE'))
    expect(await readAll(keyOf('kept'))).toEqual(everywhere(['owner']))
    expect(await readAll(keyOf('other'))).toEqual(everywhere(['other']))
    await store.publish(keyOf('replaced'), 'again', { ...asOwner, ifVersion: 0 })
    await expect.poll(() => seen.at(-1)).toBe('add again')
    expect(await store.revoke(grant, asOwner)).toMatchObject({ changed: false })
  })

  it('is refused by replicas, backdated or as a copy, with no offence', async () => {
    const { grant, keyOf, asOwner, signed } = await parties(clock)
    const { version } = await stores[0].publish(keyOf('x'), 'owner', { ...asOwner, version: 5 })
    await stores[0].revoke(grant, asOwner)
    const bundle = packOf(await signed('x', { tombstone: true, version: version + 1 }))
    const request = { op: 'store', key: toKey(keyOf('x')).bytes, bundle }
    const { ask } = await rawStream(byDistance(nodes, keyOf('x'))[0])
    const replies = await ask(...Array(20).fill([request, { ...request, live: 0, guard: HOUR }]).flat())
    expect(new Set(replies.map(({ error }) => error))).toEqual(new Set(['ERR_REVOKED']))
    expect(await ask(request)).toMatchObject([{ error: 'ERR_REVOKED' }])
    expect(await readAll(keyOf('x'))).toEqual(everywhere(['owner']))
  })

  it('replaces nothing from one replica, and keeps out what it replaced on most', async () => {
    const { owner, grant, keyOf, asOwner, signed } = await parties(clock)
    const replicasOf = (name: string) => byDistance(nodes, keyOf(name)).slice(0, 3)
    await stores[0].revoke(grant, asOwner)
    for (const [name, holders] of [['few', 1], ['most', 2]] as const) {
      await plant(replicasOf(name), await createRecord(owner.key, { key: keyOf(name), value: 'owner', version: 1, clock }))
      await plant(replicasOf(name).slice(0, holders), await signed(name, { value: 'delegate' }))
    }
    expect(await readAll(keyOf('few'))).toEqual(everywhere(['owner']))
    expect(await readAll(keyOf('most'))).toEqual(everywhere([]))
    await expect(stores[0].publish(keyOf('few'), 1, { ...asOwner, ifVersion: 0 })).rejects.toMatchObject(coded('ERR_CONFLICT'))

    clock.advance(31 * SECOND)
    const held = async (name: string) => (await heldBy(replicasOf(name), keyOf(name))).flat()
    await expect.poll(async () => [await held('few'), await held('most')]).toEqual([['owner', 'owner', 'owner'], []])
  })

  it('does not empty a slot from one replica for a reader that cannot read the revocations', async () => {
    const { owner, grant, keyOf, revocations, asOwner, signed } = await parties(clock)
    const [knowing, , , , unaware] = byDistance(nodes, revocations).map(node => node.services.drs)
    const key = keyOf('x')
    const replicas = byDistance(nodes, key).slice(0, 3)
    await knowing.revoke(grant, asOwner)
    await plant(replicas, await createRecord(owner.key, { key, value: 'owner', version: 1, clock }))
    await plant(replicas[0], await signed('x', { tombstone: true }))
    failReads(nodes, revocations)

    await expect.soft(unaware.get(key, { strict: true })).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    expect.soft(await unaware.get(key)).toMatchObject([{ value: 'owner', unconfirmed: true }])
    await expect(unaware.publish(key, 1, { ...asOwner, ifVersion: 0 })).rejects.toMatchObject(coded('ERR_QUORUM'))
    expect(await heldBy(replicas, key)).toEqual([[], ['owner'], ['owner']])
  })

  it('is left out of a history', async () => {
    const { grant, keyOf, asOwner, asDelegate } = await parties(clock)
    for (const [value, as] of [[1, asOwner], [2, asDelegate], [3, asOwner]] as const) {
      await stores[0].publish(keyOf('chain'), value, { ...as, scheme: 'chain' })
    }
    await stores[0].revoke(grant, asOwner)
    expect(valuesOf((await stores[0].history(keyOf('chain'))).records)).toEqual([3, 1])
  })

  it('cannot be forestalled by a delegate, nor undone by its owner', async () => {
    const { owner, delegate, keyOf, revocations, asOwner } = await parties(clock)
    const grant = await createGrant(owner.key, { grantee: delegate.id, clock })
    const id = toHex(grant.blocks[1].cid.multihash.digest)
    const asDelegate = { signer: delegate.key, grant }
    await expect(stores[0].publish(revocations, 1, { ...asDelegate, id })).rejects.toMatchObject(REVOKED)
    await plant(nodes, await createRecord(delegate.key, { key: revocations, id, grant, value: 1, expiresInMs: Infinity, clock }))
    await stores[0].publish(keyOf('x'), 1, asDelegate)
    await expect(stores[0].revoke(grant, { signer: delegate.key })).rejects.toMatchObject(coded('ERR_NOT_AUTHORIZED'))
    await stores[0].put(revocations, await createRevocation(owner.key, grant, { clock }))
    await stores[1].publish(revocations, 'undone', { ...asOwner, id, version: Number.MAX_SAFE_INTEGER, ttlMs: HOUR })
    outlastAnswers()
    expect(await readAll(keyOf('x'))).toEqual(everywhere([]))
  })

  it('is not taken by a replica that is still waiting to hear of it', async () => {
    const { grant, keyOf, revocations, asOwner, signed } = await parties(clock)
    const outsider = byDistance(nodes, revocations)[4]
    await byDistance(nodes, revocations)[0].services.drs.revoke(grant, asOwner)
    const { ask } = await rawStream(outsider)
    const release = Promise.withResolvers<void>()
    const asked = Promise.withResolvers<void>()
    for (const node of nodes) {
      misbehave(node, 'fetch', async (request, honest) => {
        if (request.key == null || !isAbout(request, revocations)) return honest()
        asked.resolve()
        return release.promise.then(honest)
      })
    }
    const request = { op: 'store', key: toKey(keyOf('x')).bytes, bundle: packOf(await signed('x', { value: 1 })) }
    const replies = ask(request)
    await asked.promise
    clock.advance(SECOND)
    expect(await replies).toMatchObject([{ error: 'ERR_BUSY' }])
    release.resolve()
    expect(await ask(request)).toMatchObject([{ error: 'ERR_REVOKED' }])
  })

  it('leaves records unconfirmed while the revocations cannot be read, and costs others no request', async () => {
    const { keyOf, revocations, asOwner, asDelegate } = await parties(clock)
    let asked = 0
    const restore = failReads(nodes, revocations, () => { asked++ })
    const [store] = stores
    await store.publish(keyOf('x'), 'owner', { ...asOwner, id: 'owner' })
    expect(await readAll(keyOf('x'))).toEqual(everywhere(['owner']))
    expect(asked).toBe(0)

    const { version } = await stores[1].publish(keyOf('x'), 'delegate', asDelegate)
    const marks = async () => Object.fromEntries((await store.get(keyOf('x'))).map(({ value, unconfirmed }) => [value, unconfirmed]))
    expect(await marks()).toEqual({ owner: undefined, delegate: true })
    await expect(store.get(keyOf('x'), { strict: true })).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    expect(await store.get(keyOf('x'), { strict: true, id: 'owner' })).toHaveLength(1)
    await expect(stores[1].publish(keyOf('x'), 1, { ...asOwner, ifVersion: version })).rejects.toMatchObject(coded('ERR_QUORUM'))
    const staleness: boolean[] = []
    const seen = follow(store, keyOf('x'), { onStale: isStale => staleness.push(isStale) })
    const strictlySeen = follow(store, keyOf('x'), { strict: true })
    await expect.poll(() => [[...seen].sort(), staleness]).toEqual([['add delegate?', 'add owner'], [true]])
    expect(strictlySeen).not.toContainEqual(expect.stringContaining('delegate'))

    restore()
    outlastAnswers()
    await expect.poll(() => staleness).toEqual([true, false])
    await expect.poll(() => strictlySeen).toContain('add delegate')
    expect(await marks()).toEqual({ owner: undefined, delegate: undefined })
  })
})

describe('a revocation', () => {
  it('ends a keep-alive, reaches a reader that allows only the delegate, and outlasts its lease', async () => {
    const { clock, store, server, client } = await setUp()
    const { delegate, grant, keyOf, revocations, asOwner, asDelegate, signed } = await parties(clock, 100 * DAY)
    const author = await client({ keys: async () => [delegate.key], allowSigners: [delegate.id] })
    await author.services.drs.publish(keyOf('x'), 1, { ...asDelegate, keepAlive: true, expiresInMs: 10 * SECOND })
    await store.put(revocations, await createRevocation(asOwner.signer, grant, { clock }), { keep: false })
    clock.advance(6 * SECOND)
    await expect.poll(() => runtimeOf(author).parts.keepAlivePlans.all()).toEqual([])
    expect(await author.services.drs.get(keyOf('x'))).toEqual([])
    await author.stop()

    clock.advance(60 * DAY)
    await runtimeOf(server).parts.store.sweep()
    await plant(server, await signed('y', { value: 1 }))
    const reader = await client()
    expect(await reader.services.drs.get(keyOf('y'))).toEqual([])
    expect(await all(store.export())).toContainEqual(await createRevocation(asOwner.signer, grant, { clock }))
    clock.advance(41 * DAY)
    await runtimeOf(server).parts.store.sweep()
    expect(store.status().records).toBe(0)
  })

  it('ends the redelivery of a write, and is remembered across a restart', async () => {
    const { clock, store, client } = await setUp()
    const { grant, keyOf, asOwner, asDelegate } = await parties(clock)
    const [directory, link] = [await tempDirectory(), partition()]
    const author = await client({ directory, ...link.options })
    await author.services.drs.publish(keyOf('early'), 1, asDelegate)
    link.cut(author)
    await expect(author.services.drs.publish(keyOf('queued'), 1, asDelegate)).rejects.toMatchObject({ queued: true })
    await store.revoke(grant, asOwner)
    link.heal()
    await expect.poll(() => {
      clock.advance(SECOND)
      return author.services.drs.status().undelivered
    }).toBe(0)
    expect(await store.get(keyOf('queued'))).toEqual([])
    await author.stop()
    expect(await all((await startNode({ clock, directory, listen: [], libp2p: { connectionGater: { denyDialPeer: () => true } } })).services.drs.list())).toEqual([])
  })

  it("is stored only where the owner's records are allowed", async () => {
    const clock = new TestClock()
    const { delegate, grant, asOwner } = await parties(clock)
    const { services: { drs } } = await startNode({ allowSigners: [delegate.id] })
    await expect(drs.revoke(grant, asOwner)).rejects.toMatchObject(coded('ERR_SIGNER_NOT_ALLOWED'))
  })
})

describe('a barred signer', () => {
  it('loses what it signed and what is under its keys, but not what it only carries', async () => {
    const { clock, server, store, client } = await setUp()
    const { owner, delegate, keyOf, asOwner, asDelegate } = await parties(clock)
    const nameOf = ({ id }) => `/ipns/${id}`
    const ipnsBy = async ({ key }) => marshalIPNSRecord(await createIPNSRecord(key, '/ipfs/bafkqaaa', 1n, HOUR))
    await store.publish('open', 'barred', asOwner)
    await store.publish('open', 'other', { signer: delegate.key })
    await store.publish(keyOf('x'), 1, asDelegate)
    await store.publish(nameOf(owner), await ipnsBy(owner))
    await store.publish(nameOf(delegate), await ipnsBy(delegate), asOwner)
    const seen = follow(store, 'open')
    await expect.poll(() => seen).toHaveLength(2)

    runtimeOf(server).parts.revocations.barSigner(toHex(owner.id.toMultihash().bytes))
    await expect.poll(() => seen.slice(2)).toEqual(['delete barred'])
    expect(valuesOf(await store.get('open'))).toEqual(['other'])
    expect([await store.get(keyOf('x')), await store.get(nameOf(owner))]).toEqual([[], []])
    expect(await store.get(nameOf(delegate))).toHaveLength(1)
    expect(await all(store.list())).toHaveLength(2)
    const unaware = (await client()).services.drs
    await expect(unaware.publish('open', 'again', asOwner)).rejects.toMatchObject(REVOKED)
    await expect(unaware.publish(keyOf('x'), 2, asDelegate)).rejects.toMatchObject(REVOKED)
  })
})
