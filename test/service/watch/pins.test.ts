import { describe, expect, it } from 'vitest'
import { DAY, HOUR } from '../../support/clock.js'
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
})
