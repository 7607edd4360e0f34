import { setImmediate as nextTurn } from 'node:timers/promises'
import { expect, it } from 'vitest'
import { Outbox } from '../../../src/network/wire/outbox.js'

it.each([
  ['a lone request after one quiet turn', [0], [1]],
  ['requests that came a turn apart together', [0, 1], [2, 2]],
  ['requests that came further apart by themselves', [0, 3], [1, 4]],
  ['an unbroken run of requests every fourth turn', [0, 1, 2, 3, 4, 5, 6, 7], [3, 3, 3, 3, 7, 7, 7, 7]]
])('sends %s', async (_name, scheduledAt, sentAt) => {
  const outbox = new Outbox()
  const sent = []
  let turn = 0
  for (; sent.length < scheduledAt.length; turn++) {
    if (scheduledAt.includes(turn)) outbox.schedule(() => sent.push(turn))
    await nextTurn()
  }
  expect(sent).toEqual(sentAt)
})
