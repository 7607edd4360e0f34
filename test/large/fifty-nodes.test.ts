import { expect, it } from 'vitest'
import { startTestnet, valuesOf } from '../support/fixtures.js'
import { byDistance, heldBy } from '../support/network.js'

it('on 50 nodes each of 200 keys is held by its 8 nearest, and read from a node that holds none of it', { timeout: 280_000 }, async () => {
  const { nodes, stores } = await startTestnet({ size: 50 })
  const keys = Array.from({ length: 200 }, (_, index) => `key ${index}`)
  const author = nodes[49]
  for (const key of keys) await stores[49].publish(key, key)

  for (const key of keys) {
    const ordered = byDistance(nodes, key)
    // The author keeps what it published, replica or not.
    await expect.poll(async () => heldBy(ordered, key)).toEqual(ordered.map((node, rank) => rank < 8 || node === author ? [key] : []))
    const reader = nodes.find(node => node !== author && ordered.indexOf(node) >= 8)!
    expect(valuesOf(await reader.services.drs.get(key))).toEqual([key])
  }
})
