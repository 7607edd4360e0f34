import { describe, expect, it } from 'vitest'
import { SECOND, TestClock } from '../../support/clock.js'
import { all, coded, isAbout, newSigner, valuesOf } from '../../support/fixtures.js'
import { byDistance, misbehave, sharedTestnet } from '../../support/network.js'

const { key: signer } = await newSigner()
const clock = new TestClock()
const { nodes, stores } = sharedTestnet({ size: 7, replicas: 5, clock })

describe('ifVersion', () => {
  it('tests the visible version, with 0 for none', async () => {
    await expect(stores[0].publish('k', 'a', { signer, ifVersion: 7 })).rejects.toMatchObject(coded('ERR_CONFLICT'))
    const { version } = await stores[0].publish('k', 'a', { signer, ifVersion: 0 })
    await expect(stores[1].publish('k', 'b', { signer, ifVersion: 0 })).rejects.toMatchObject({ code: 'ERR_CONFLICT', message: expect.stringContaining(`${version}`) })
    await stores[2].delete('k', { signer, ifVersion: version })
    await stores[3].publish('k', 'c', { signer, ifVersion: 0 })
    expect(valuesOf(await stores[4].get('k'))).toEqual(['c'])
    await stores[0].publish('zero', 'a', { signer, version: 0 })
    await expect(stores[1].publish('zero', 'b', { signer, ifVersion: 0 })).rejects.toMatchObject(coded('ERR_CONFLICT'))
  })

  it('lets exactly one of 20 racing writers win each of 50 rounds, and only winners are ever seen', { timeout: 200_000 }, async () => {
    const stop = new AbortController()
    const seen = new Set()
    const watching = (async () => { for await (const { record } of stores[6].watch('race', { signal: stop.signal })) seen.add(record.value) })()
      .catch(error => { if (!stop.signal.aborted) throw error })
    const winners = []
    let version = 0
    for (let round = 0; round < 50; round++) {
      const racing = Promise.allSettled(Array.from({ length: 20 }, async (_, writer) => {
        const value = `${round}/${writer}`
        return { value, ...await stores[writer % 7].publish('race', value, { signer, ifVersion: version, timeoutMs: 60_000 }) }
      }))
      for (const value of valuesOf(await stores[round % 7].get('race'))) seen.add(value)
      const outcomes: any[] = await racing
      expect(outcomes.map(({ reason }) => reason?.code ?? 'won').sort()).toEqual([...Array(19).fill('ERR_CONFLICT'), 'won'])
      const winner = outcomes.find(({ status }) => status === 'fulfilled').value
      winners.push(winner.value)
      version = winner.version
      expect(valuesOf(await stores[(round + 3) % 7].get('race'))).toEqual([winner.value])
    }
    stop.abort()
    await watching
    for (const store of stores) for (const { value } of await all(store.list({ filters: ['key=race'] }))) seen.add(value)
    expect(winners).toEqual(expect.arrayContaining([...seen]))
  })

  it('refuses the commit of a writer who stalled until another had the slot', async () => {
    const [first, second] = byDistance(nodes, 'stalled').slice(5).map(node => node.services.drs)
    const gate = Promise.withResolvers<void>()
    let stalled = 0
    const restore = nodes.map(node => misbehave(node, 'store', async (request, honest) => {
      return isAbout(request, 'stalled') && ++stalled ? gate.promise.then(honest) : honest()
    }))
    const slow = first.publish('stalled', 'slow', { signer, ifVersion: 0, version: 2 ** 50 }).catch(error => error)
    await expect.poll(() => stalled).toBe(5)
    restore.forEach(undo => undo())
    clock.shift(6 * SECOND)
    await second.publish('stalled', 'quick', { signer, ifVersion: 0 })
    gate.resolve()
    expect(await slow).toMatchObject(coded('ERR_NOT_RESERVED'))
    for (const store of stores) expect(valuesOf(await store.get('stalled'))).toEqual(['quick'])
  })
})
