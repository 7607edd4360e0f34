import { describe, expect, it } from 'vitest'
import { createClient } from '../../../src/http/client/index.js'
import { createGrant, createRecord } from '../../../src/index.js'
import { serveGateway } from '../../http/support.js'
import { SECOND, TestClock } from '../../support/clock.js'
import { all, coded, newSigner, valuesOf } from '../../support/fixtures.js'
import { byDistance, heldBy, plant, sharedTestnet } from '../../support/network.js'
import { failReads, follow, parties } from './support.js'

const UNREACHABLE = coded('ERR_UNREACHABLE')

describe("a delegate's record that one replica holds in place of the owner's", () => {
  const clock = new TestClock()
  const { nodes } = sharedTestnet({ size: 5, replicas: 3, clock, repair: false })
  const inTime = <T>(look: () => T) => expect.poll(() => {
    clock.advance(SECOND / 2)
    return look()
  })

  /** The reader is a replica of neither the key nor the revocations. */
  async function scene () {
    const cast = await parties(clock)
    const reader = byDistance(nodes, cast.revocations)[4]
    let index = 0
    while (byDistance(nodes, cast.keyOf(`${index}`)).indexOf(reader) < 3) if (++index > 100) return scene()
    const key = cast.keyOf(`${index}`)
    const replicas = byDistance(nodes, key).slice(0, 3)
    await plant(replicas, await createRecord(cast.owner.key, { key, value: 'owner', version: 1, clock }))
    return {
      ...cast,
      key,
      reader,
      replicas,
      store: reader.services.drs,
      stray: async (options: object) => plant(replicas[0], await cast.signed(`${index}`, options)),
      revoke: async () => byDistance(nodes, cast.revocations)[0].services.drs.revoke(cast.grant, cast.asOwner)
    }
  }

  it('makes a watch stale, and deletes nothing, while the grant is in doubt', async () => {
    const { key, revocations, revoke, store, stray } = await scene()
    await revoke()
    const restore = failReads(nodes, revocations)
    const staleness: boolean[] = []
    const seen = follow(store, key, { onStale: isStale => staleness.push(isStale) })
    await expect.poll(() => seen).toEqual(['add owner'])
    await stray({ tombstone: true })
    await expect.poll(() => [seen, staleness]).toEqual([['add owner'], [true]])
    restore()
    await inTime(() => staleness).toEqual([true, false])
    expect(seen).toEqual(['add owner'])
  })

  it('is reported by a watch once the grant turns out to stand', async () => {
    const { key, revocations, store, stray } = await scene()
    const restore = failReads(nodes, revocations)
    await stray({ tombstone: true })
    const seen = follow(store, key)
    await expect.poll(() => seen).toEqual(['add owner?'])
    restore()
    await inTime(() => seen).toEqual(['add owner?', 'delete owner?'])
  })

  it('leaves reads unsure and watches stale while neither side has a majority', async () => {
    const { key, replicas, revoke, store, stray } = await scene()
    await revoke()
    const staleness: boolean[] = []
    const seen = follow(store, key, { onStale: isStale => staleness.push(isStale) })
    await expect.poll(() => seen).toEqual(['add owner'])
    const restore = failReads([replicas[2]], key)
    await stray({ tombstone: true })
    await expect.poll(() => [seen, staleness]).toEqual([['add owner'], [true]])
    let failure: unknown
    store.get(key, { timeoutMs: SECOND }).then(found => { failure = found }, error => { failure = error })
    await inTime(() => failure).toMatchObject(UNREACHABLE)
    restore()
    await inTime(() => staleness).toEqual([true, false])
    expect([seen, valuesOf(await store.get(key, { strict: true }))]).toEqual([['add owner'], ['owner']])
  })

  it('does not hide it from a filter while the grant is in doubt', async () => {
    const { key, revocations, store, stray } = await scene()
    failReads(nodes, revocations)
    await stray({ value: 'delegate' })
    const marked = [{ value: 'owner', unconfirmed: true }]
    expect.soft(await store.get(key)).toMatchObject([{ value: 'delegate', unconfirmed: true }])
    expect.soft(await all(store.query(key, { filters: ['value=owner'] }))).toMatchObject(marked)
    expect.soft(await all(store.query(key, { filters: [({ value }) => value === 'owner'] }))).toMatchObject(marked)
    expect(await all(store.query(key, { filters: ['value=neither'] }))).toEqual([])
  })

  it("does not hide another delegate's from a choice of signers while the grant is in doubt", async () => {
    const { key, owner, replicas, revocations, store, stray } = await scene()
    const other = await newSigner()
    const grant = await createGrant(owner.key, { grantee: other.id, clock })
    await plant(replicas, await createRecord(other.key, { key, value: 'other', version: 2, grant, clock }))
    failReads(nodes, revocations)
    await stray({ value: 'delegate' })
    expect(await store.get(key, { signers: [other.id] })).toMatchObject([{ value: 'other', unconfirmed: true }])
    await expect(store.get(key, { signers: [other.id], strict: true })).rejects.toMatchObject(UNREACHABLE)
  })

  it.each([
    ['a value', { value: 'delegate' }, 'update delegate'],
    ['a deletion', { tombstone: true }, 'delete owner']
  ])('gives way in a pin and in the HTTP client once it is revoked: %s', async (_, record, event) => {
    const { key, reader, revoke, store, stray } = await scene()
    const { url } = await serveGateway({ node: reader })
    const seen = follow(createClient({ url, clock }), key)
    await store.pin(key)
    await expect.poll(() => seen).toEqual(['add owner'])
    await stray(record)
    await expect.poll(() => seen).toEqual(['add owner', event])
    await revoke()
    await inTime(async () => [seen.at(-1), await heldBy([reader], key)])
      .toEqual([expect.stringMatching(/^(add|update) owner$/), [['owner']]])
  })
})
