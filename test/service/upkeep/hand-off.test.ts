import { describe, expect, it } from 'vitest'
import { createRecord } from '../../../src/index.js'
import { SECOND, TestClock } from '../../support/clock.js'
import { newSigner, startTestnet } from '../../support/fixtures.js'
import { byDistance, misbehave, plant } from '../../support/network.js'
import { settled } from '../../support/zones.js'
import { placement } from '../support.js'

const alice = await newSigner()

describe('repair', () => {
  it('lets go of a record only once its true replicas have confirmed it', async () => {
    const clock = new TestClock()
    const { nodes } = await startTestnet({ size: 3, replicas: 2, clock })
    await settled(nodes)
    const ordered = byDistance(nodes, 'stray')
    let attempts = 0
    const restore = misbehave(ordered[0], 'store', () => ++attempts && { error: 'ERR_STORAGE' })
    misbehave(ordered[1], 'pull', () => ({ items: [] }))
    await plant(ordered[2], await createRecord(alice.key, { key: 'stray', value: 'v' }))
    const afterRounds = async () => {
      clock.advance(SECOND)
      return placement(nodes, 'stray')
    }
    await expect.poll(async () => await afterRounds() && attempts).toBeGreaterThan(1)
    expect(await placement(nodes, 'stray')).toEqual([0, 1, 1])
    restore()
    await expect.poll(afterRounds).toEqual([1, 1, 0])
  })
})
