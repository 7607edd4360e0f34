import { describe, expect, it } from 'vitest'
import { createRecord } from '../../src/index.js'
import { HOUR, MINUTE, TestClock } from '../support/clock.js'
import { coded, newSigner, startNode, startTestnet, tempDirectory, valuesOf } from '../support/fixtures.js'
import { flipBit, forge, forgedRecord, packOf, textKey } from '../support/forge.js'
import { byDistance, misbehave, plant, rawStream, sharedTestnet } from '../support/network.js'

const alice = await newSigner()
const itemOf = bundle => [packOf(bundle), HOUR, 0, 0]
const badRecords = async key => ({
  forged: await forgedRecord(alice.key, key),
  expired: await createRecord(alice.key, { key, value: 'expired', id: 'other', expiresInMs: -1 }),
  'wrong-key': await createRecord(alice.key, { key: 'elsewhere', value: 'wrong key' })
})

describe('a peer with forged, expired and wrong-key records', () => {
  it('gets none of them returned or stored, whether it serves them, pushes them or offers them in repair', async () => {
    const { nodes: [honest, liar], stores: [store] } = await startTestnet({ size: 2, directory: await tempDirectory(), limits: { maxOffences: 100 } })
    const bad = await badRecords('k')
    for (const bundle of Object.values(bad)) {
      misbehave(liar, 'fetch', () => ({ items: [itemOf(bundle)] }))
      expect(await store.get('k').catch(error => error.code)).toEqual(bundle === bad.expired ? [] : 'ERR_UNREACHABLE')
    }

    const { ask } = await rawStream(honest)
    const key = textKey('k')
    const replies = await ask(...[{}, { live: HOUR }].flatMap(copy => Object.values(bad).map(bundle => ({ op: 'store', key, bundle: packOf(bundle), ...copy }))))
    expect(replies.map(({ error }) => error)).toEqual(Array(2).fill(['ERR_INVALID_SIGNATURE', 'ERR_EXPIRED', 'ERR_WRONG_KEY']).flat())

    let pulls = 0
    misbehave(liar, 'compare', ({ zones }) => ({ sums: new Uint8Array(8 * zones.length).fill(1) }))
    misbehave(liar, 'pull', () => ++pulls && { items: [itemOf(bad.expired), itemOf(bad.forged)] })
    await honest.stop()
    await honest.start()
    await expect.poll(() => pulls && store.status().repairBacklog === 0).toBe(true)
    expect(store.status().records).toBe(0)
  })

  it('is shut out for a while, but not for records that merely expired', async () => {
    const clock = new TestClock()
    const node = await startNode({ clock, limits: { maxOffences: 3 } })
    const { forged, expired } = await badRecords('k')
    const key = textKey('k')
    const { ask, closed, from } = await rawStream(node)
    await ask(...Array(10).fill({ op: 'store', key, bundle: packOf(expired) }), ...Array(2).fill({ op: 'store', key, bundle: packOf(forged) }))
    expect(await ask({ op: 'fetch', key })).toEqual([{ n: 0, items: [] }])
    ask({ op: 'store', key, bundle: packOf(forged) }).catch(() => {})
    await closed
    await expect(rawStream(node, from).then(async again => again.ask({ op: 'fetch', key }))).rejects.toThrow()
    clock.shift(10 * MINUTE)
    expect(await (await rawStream(node, from)).ask({ op: 'fetch', key })).toEqual([{ n: 0, items: [] }])
  })
})

describe('when 7 of 8 replicas lie', () => {
  const { nodes } = sharedTestnet({ size: 9, repair: false, limits: { maxOffences: 1_000 } })

  it.each([0, 1, 7])('the reader gets the record of the honest one, which is slow and number %i', async rank => {
    const key = `lied about ${rank}`
    const ordered = byDistance(nodes, key)
    const version = async (number, size = 1) => createRecord(alice.key, { key, value: `v${number}`.repeat(size), version: number })
    const [old, current] = [await version(1), await version(2, 2_000)]
    await plant(ordered[rank], current)
    misbehave(ordered[rank], 'fetch', async (_request, honest) => new Promise(resolve => setTimeout(resolve, 50, honest())))
    const lies = {
      nothing: { items: [] },
      'an old version': { items: [itemOf(old)] },
      'a forgery': { items: [itemOf(await forgedRecord(alice.key, key))] },
      'that it has lapsed': { items: [[packOf(current), 0, 0, 0]] },
      'that the page ends at once': { items: [], last: new Uint8Array(32) },
      'one record over and over': { items: Array(100).fill(itemOf(old)), last: new Uint8Array(32).fill(1, 31) },
      'a page of unsigned records in an unknown scheme': { items: Array(100).fill(itemOf(await forge(alice.key, { key: textKey(key), id: '', version: 1, scheme: 'x', validity: 0 }, { signature: bytes => flipBit(bytes) }))), last: new Uint8Array(32).fill(1, 31) },
      'a digest of nothing real': { digest: new Uint8Array(32) }
    }
    for (const [name, lie] of Object.entries(lies)) {
      const restore = ordered.slice(0, 8).filter((_, index) => index !== rank).map(node => misbehave(node, 'fetch', () => ({ ...lie })))
      expect(valuesOf(await ordered[8].services.drs.get(key)), name).toEqual(['v2'.repeat(2_000)])
      restore.forEach(undo => undo())
    }
  })

  it('a bare "stale" neither refuses a write nor raises its version', async () => {
    const ordered = byDistance(nodes, 'bluff')
    misbehave(ordered[0], 'store', () => ({ status: 'stale' }))
    misbehave(ordered[1], 'store', async () => ({ status: 'stale', other: packOf(await forgedRecord(alice.key, 'bluff')) }))
    expect((await ordered[8].services.drs.publish('bluff', 'v', { signer: alice.key })).version).toBeLessThanOrEqual(Date.now())
  })

  it("a refusal's text cannot steer a terminal", async () => {
    const ordered = byDistance(nodes, 'refused')
    for (const node of ordered.slice(0, 8)) misbehave(node, 'store', () => ({ error: 'ERR_STORE_FULL', message: '\u001b[2Jfull' }))
    await expect(ordered[8].services.drs.publish('refused', 'v')).rejects.toMatchObject({ ...coded('ERR_STORE_FULL'), message: expect.stringContaining('\\u001b[2Jfull') })
    expect(await ordered[8].services.drs.get('refused')).toEqual([])
  })
})
