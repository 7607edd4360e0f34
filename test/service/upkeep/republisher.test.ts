import { describe, expect, it } from 'vitest'
import { DAY, HOUR, MINUTE } from '../../support/clock.js'
import { closedAddress } from '../../support/embedded.js'
import { newSigner, startNode, tempDirectory } from '../../support/fixtures.js'
import { heldBy, misbehave } from '../../support/network.js'
import { setUp } from '../support.js'

const alice = await newSigner()

describe('an author', () => {
  it('delivers what it wrote while cut off, after a restart, once a peer appears', async () => {
    const address = await closedAddress()
    const options = { directory: await tempDirectory(), listen: [], bootstrap: [address], repair: false }
    const author = await startNode(options)
    await expect(author.services.drs.publish('k', 'v')).rejects.toMatchObject({ code: 'ERR_QUORUM', queued: true })
    await author.stop()

    const restarted = await startNode(options)
    expect(restarted.services.drs.status()).toMatchObject({ state: 'cut-off', undelivered: 1 })
    const server = await startNode({ listen: [address] })
    await expect.poll(async () => heldBy([server], 'k')).toEqual([['v']])
    await expect.poll(() => restarted.services.drs.status().undelivered).toBe(0)
  })

  it('renews leases for months, and never shortens a life or restarts a time to live', async () => {
    const { clock, server, store, client } = await setUp()
    const author = (await client()).services.drs
    await author.publish('endless', 'v', { expiresInMs: Infinity })
    await author.publish('dated', 'v', { expiresInMs: 70 * DAY })
    await author.publish('ttl', 'v', { ttlMs: 25 * DAY })
    await author.get('ttl', { local: true })
    let puts = 0
    misbehave(server, 'store', async (_request, honest) => honest().finally(() => puts++))
    const held = async () => (await Promise.all(['endless', 'dated', 'ttl'].map(async key => store.get(key, { local: true })))).map(records => records.length)

    for (const expected of [[1, 1, 1], [1, 1, 0], [1, 1, 0], [1, 0, 0]]) {
      puts = 0
      clock.advance(20 * DAY)
      await expect.poll(() => puts === 0 ? clock.advance(4 * MINUTE) ?? 0 : puts, { interval: 200 }).toBeGreaterThanOrEqual(expected.filter(Boolean).length)
      expect(await held()).toEqual(expected)
    }
  })

  it('that runs for a moment once a lease keeps its records alive', async () => {
    const { clock, server, client } = await setUp()
    const options = { directory: await tempDirectory() }
    const first = await client(options)
    await first.services.drs.publish('k', 'v', { expiresInMs: Infinity })
    await first.stop()
    let puts = 0
    misbehave(server, 'store', async (_request, honest) => honest().finally(() => puts++))
    clock.shift(20 * DAY)
    const second = await client(options)
    await expect.poll(() => puts).toBe(1)
    await second.stop()
    clock.shift(20 * DAY)
    expect(await heldBy([server], 'k')).toEqual([['v']])
  })

  it('stops putting a record that was replaced elsewhere', async () => {
    const { clock, store, client } = await setUp()
    const author = await client()
    await author.services.drs.publish('k', 'old', { signer: alice.key })
    await store.delete('k', { signer: alice.key })
    await expect.poll(async () => clock.advance(4 * HOUR) ?? heldBy([author], 'k'), { interval: 200 }).toEqual([[]])
    expect(await store.get('k')).toEqual([])
  })
})
