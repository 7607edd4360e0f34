import { expect, it } from 'vitest'
import { HOUR, MINUTE, TestClock } from './clock.js'
import { advanceBetweenDials, holdingGater } from './dials.js'
import { startTestnet } from './fixtures.js'

it('advanceBetweenDials waits for a dial-back that is under way', async () => {
  const clock = new TestClock()
  const { nodes, add } = await startTestnet({ size: 1, clock })
  // The second node's first connection is its way in, and its second is the dial-back.
  const dialBack = holdingGater('denyOutboundConnection', { nth: 2 })
  await add(dialBack.options)
  await dialBack.reached
  const advancing = advanceBetweenDials(clock, nodes, HOUR)
  expect(await nodes[1].services.drs.publish('k', 'v')).toMatchObject({ replicas: 2 })
  expect(clock.now() - Date.now()).toBeLessThan(MINUTE)

  dialBack.release()
  await advancing
  expect(clock.now() - Date.now()).toBeGreaterThan(HOUR - MINUTE)
  expect(await nodes[1].services.drs.publish('k', 'later')).toMatchObject({ replicas: 2 })
})
