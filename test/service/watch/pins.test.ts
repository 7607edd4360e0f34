import { MemoryDatastore } from 'datastore-core'
import { describe, expect, it, vi } from 'vitest'
import { DAY, HOUR, MINUTE } from '../../support/clock.js'
import { newSigner, tempDirectory } from '../../support/fixtures.js'
import { heldBy } from '../../support/network.js'
import { setUp } from '../support.js'

const alice = await newSigner()

describe('a pin', () => {
  it("follows another's records across a restart, and keeps them past their lease until it is taken out", async () => {
    const { clock, server, store, client } = await setUp()
    const publish = async value => {
      const author = await client()
      await author.services.drs.publish('k', value, { signer: alice.key, expiresInMs: Infinity })
      await author.stop()
    }
    const options = { directory: await tempDirectory() }
    await publish('first')
    const before = await client(options)
    expect(await before.services.drs.pin('k')).toBe(1)
    await before.stop()
    const pinner = await client(options)
    await publish('second')
    await expect.poll(async () => heldBy([pinner], 'k')).toEqual([['second']])

    clock.advance(31 * DAY)
    await expect.poll(async () => clock.advance(HOUR) ?? heldBy([server], 'k'), { interval: 200 }).toEqual([['second']])
    expect(pinner.services.drs.pins()).toHaveLength(1)
    expect([await pinner.services.drs.unpin('k'), await pinner.services.drs.unpin('k')]).toEqual([true, false])
    clock.advance(31 * DAY)
    expect([await store.get('k'), await heldBy([pinner], 'k')]).toEqual([[], [[]]])
  })

  it('stores a record that came while its disk was full, once there is room', async () => {
    const { clock, store, client } = await setUp()
    const datastore = new MemoryDatastore()
    const pinner = await client({ datastore })
    await store.publish('k', 'first')
    await pinner.services.drs.pin('k')

    const put = vi.spyOn(datastore, 'put').mockImplementation(() => { throw new Error('No space left on device') })
    await store.publish('k', 'second')
    await expect.poll(() => pinner.services.drs.status().writable).toBe(false)
    put.mockRestore()
    expect(await heldBy([pinner], 'k')).toEqual([['first']])

    clock.advance(MINUTE)
    await expect.poll(async () => heldBy([pinner], 'k')).toEqual([['second']])
  })
})
