import { describe, expect, it } from 'vitest'
import { createRecord } from '../../../src/index.js'
import { coded, isAbout, newSigner, valuesOf } from '../../support/fixtures.js'
import { misbehave, never, plant, sharedTestnet } from '../../support/network.js'
import { rolesAmong } from '../support.js'

const alice = await newSigner()

describe('a network', () => {
  const { nodes, stores } = sharedTestnet({ size: 6, replicas: 3 })
  const rolesFor = rolesAmong(nodes)

  it('signs again above a version that it did not know of', async () => {
    await stores[0].publish('ahead', 'from the future', { signer: alice.key, version: 2 ** 50 })
    const { outsider } = rolesFor('ahead')
    const writer = outsider === nodes[0] ? rolesFor('ahead').reader : outsider.services.drs
    expect(await writer.publish('ahead', 'now', { signer: alice.key })).toMatchObject({ version: 2 ** 50 + 1 })
    expect(valuesOf(await stores[0].get('ahead'))).toEqual(['now'])
    await expect(writer.publish('ahead', 'explicit', { signer: alice.key, version: 5 })).rejects.toMatchObject(coded('ERR_STALE'))
  })

  it('holds the record that has beaten its own as alive, and not as a marker', async () => {
    const { replicas, writer } = rolesFor('beaten')
    const version = async number => createRecord(alice.key, { key: 'beaten', value: number, version: number })
    await writer.put('beaten', await version(1))
    await plant(replicas, await version(3))
    await expect(writer.put('beaten', await version(2))).rejects.toMatchObject(coded('ERR_STALE'))
    expect(await writer.get('beaten', { local: true })).toMatchObject([{ value: 3 }])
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
})
