import { expect, it } from 'vitest'
import { Pace, sharePace } from '../../src/discovery/pace.js'

const newStore = (): any => ({})

it('never plans a heartbeat later than two thirds of the time to live, or a third of a short one', () => {
  for (const [ttlMs, latestMs] of [[300, 100], [9_000, 3_000], [30_000, 20_000], [600_000, 400_000]]) {
    for (let beatAt = 1e12; beatAt < 1e12 + 2_000; beatAt += 37) {
      const waitMs = new Pace(newStore(), ttlMs).nextAfter(beatAt) - beatAt
      expect(waitMs).toBeLessThanOrEqual(latestMs + 1)
      expect(waitMs).toBeGreaterThan(0.8 * latestMs)
    }
  }
})

it('gathers the heartbeats through one node into ticks, also across processes', () => {
  const stores = [newStore(), newStore()]
  for (const store of stores) sharePace(store, 'a daemon')
  const moments = [0, 123, 456, 789].map((beatAt, index) => Math.round(new Pace(stores[index % 2], 30_000).nextAfter(beatAt)) % 1_000)
  expect(new Set(moments).size).toBe(1)
})
