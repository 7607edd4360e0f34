import { describe, expect, it } from 'vitest'
import { startNode } from '../../support/fixtures.js'
import { rawStream } from '../../support/network.js'

const EVERYWHERE = [0, 0]
const [NOBODY, FIRST] = [new Uint8Array(), new Uint8Array(2)]
const NO_SEAT = [[], [], [[EVERYWHERE, null, 0, false, 0]]]

/** A server that is alone, and a caller. `serves` has the caller say that it is a server too. */
async function setUp ({ serves }) {
  const node = await startNode({ limits: { maxOffences: 1_000 } })
  const { ask, from } = await rawStream(node, await startNode({ network: 'other' }))
  const send = async request => (await ask(request))[0]
  const canvass = async (chart = NO_SEAT) => send({ op: 'canvass', chart })
  await expect.poll(async () => (await canvass()).chart[1]).toHaveLength(1)
  const { chart } = await canvass()
  const addresses = from.getMultiaddrs().map(({ bytes }) => bytes)
  // Before each request, since the node finds out that it cannot reach the caller in turn.
  const asServer = async request => serves ? (await ask({ op: 'ping', server: true, disk: 1, addresses }, request))[1] : send(request)
  return { chart, send, asServer }
}

describe('vote', () => {
  it('promises each ballot once, accepts no lower one, and shows what it has accepted', async () => {
    const { chart, asServer } = await setUp({ serves: true })
    const [members, [roster], [seat]] = chart
    const ballot = roster[1] + 1_000
    const proposing = ballot => [members, [roster, [1, ballot, FIRST, 0, FIRST]], [[...seat, ballot, 1]]]
    const granted = async (chart, ballot) => (await asServer({ op: 'vote', chart, ballot })).granted
    expect(await granted(chart, ballot)).toEqual([true])
    expect(await granted(chart, ballot)).toEqual([false])
    expect(await granted(proposing(ballot - 1), ballot - 1)).toEqual([false])
    expect(await granted(NO_SEAT, ballot + 1)).toEqual([false])
    expect(await granted(chart, 2 ** 52)).toEqual([false])
    expect(await granted(proposing(ballot), ballot)).toEqual([true])
    expect((await asServer({ op: 'vote', chart, ballot: ballot + 1 })).chart[2]).toMatchObject([{ 4: ballot + 1, 5: ballot }])
  })

  it('and canvass take no word from a client', async () => {
    const { chart, send } = await setUp({ serves: false })
    const [members, [roster], seats] = chart
    expect((await send({ op: 'vote', chart, ballot: roster[1] + 1 })).granted).toEqual([false])
    const reply = await send({ op: 'canvass', chart: [members, [[1, roster[1] + 1, FIRST, 0, NOBODY]], seats] })
    expect(reply.chart[1]).toEqual([roster])
  })

  it('and canvass refuse a malformed chart', async () => {
    const { chart: [members, [roster], [seat]], send } = await setUp({ serves: false })
    const charts = [
      'text',
      [members, [roster]],
      [[], [roster], [seat]],
      [members, [], [seat]],
      [members, [[1, 1, new Uint8Array(4), 0, NOBODY]], [seat]],
      [members, [[1, 1, NOBODY, 0, NOBODY]], [seat]],
      [members, [roster], [[[0, 1], ...seat.slice(1)]]],
      [members, [roster], Array(2_049).fill(seat)]
    ]
    for (const chart of charts) {
      for (const op of ['vote', 'canvass']) expect(await send({ op, chart, ballot: 1 })).toMatchObject({ error: 'ERR_PROTOCOL' })
    }
  })
})
