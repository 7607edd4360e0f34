import { describe, expect, it } from 'vitest'
import { DAY, HOUR, MINUTE, SECOND, TestClock } from '../support/clock.js'
import { newSigner, startNode, startTestnet, valuesOf } from '../support/fixtures.js'
import { heldBy } from '../support/network.js'
import { setUp } from './support.js'

const alice = await newSigner()

describe('clocks', () => {
  it('that are up to 4 minutes off either way let every node write, update and read', async () => {
    const { nodes, add } = await startTestnet({ size: 1 })
    for (const offset of [4, -4]) await add({ clock: new TestClock().shift(offset * MINUTE) })
    const stores = nodes.map(node => node.services.drs)
    for (const [index, store] of [...stores, ...stores].entries()) {
      await store.publish('k', index, { signer: alice.key, expiresInMs: HOUR })
      expect(await Promise.all(stores.map(async reader => valuesOf(await reader.get('k'))))).toEqual([[index], [index], [index]])
    }
  })

  it('that are set back a day still write, or get an error that names the clock', async () => {
    const { server } = await setUp()
    const clock = new TestClock()
    const writer = (await startNode({ clock, listen: [], bootstrap: server.getMultiaddrs() })).services.drs
    await writer.publish('k', 'before')
    await server.services.drs.publish('other', 'before', { signer: alice.key })
    clock.shift(-DAY - SECOND)
    await writer.publish('k', 'after')
    await writer.publish('other', 'after', { signer: alice.key })
    expect([await heldBy([server], 'k'), await heldBy([server], 'other')]).toEqual([[['after']], [['after']]])
    await expect(writer.publish('short', 'v', { expiresInMs: HOUR })).rejects.toMatchObject({ code: 'ERR_CLOCK', message: expect.stringContaining('clock may be behind') })
  })
})
