import { describe, expect, it } from 'vitest'
import { SECOND, TestClock } from '../../support/clock.js'
import { coded, startNode } from '../../support/fixtures.js'
import { parties } from './support.js'

describe('a revocation', () => {
  it.each([
    ['the store', 1, 'ERR_STORE_FULL'],
    ["its sender's share", 0.5, 'ERR_PEER_QUOTA']
  ])('is taken although the delegate has filled %s', async (_, maxPeerShare, code) => {
    const clock = new TestClock()
    const { grant, keyOf, asOwner, asDelegate } = await parties(clock)
    const server = await startNode({ clock, limits: { maxStoreBytes: 8_000, maxPeerShare } })
    const store = (await startNode({ clock, listen: [], bootstrap: server.getMultiaddrs() })).services.drs
    const fill = async () => {
      for (let id = 0; ; id++) await store.publish(keyOf('x'), 1, { ...asDelegate, id: `${id}` })
    }
    await expect(fill()).rejects.toMatchObject(coded(code))
    // Updates may pass the limits.
    await store.publish(keyOf('x'), 'x'.repeat(8_000), { ...asDelegate, id: '0' })

    expect(await store.revoke(grant, asOwner)).toMatchObject({ replicas: 1, changed: true })
    clock.advance(2 * SECOND)
    expect(await server.services.drs.get(keyOf('x'))).toEqual([])
    await expect(store.delete(keyOf('y'), asOwner)).rejects.toMatchObject(coded('ERR_STORE_FULL'))
  })
})
