import { expect, it } from 'vitest'
import { SECOND, TestClock } from '../../support/clock.js'
import { advanceBetweenDials } from '../../support/dials.js'
import { coded, startNode, tempDirectory, valuesOf } from '../../support/fixtures.js'
import { identitySharing, misbehave, runtimeOf } from '../../support/network.js'
import { settled, zonesOf } from '../../support/zones.js'
import { lastingTestnet } from './support.js'
import type { DrsNode } from '../../../src/index.js'

const listen = ['/ip4/127.0.0.1/tcp/0']
const stateOf = (node: DrsNode) => node.services.drs.status().state
const departuresAt = (node: DrsNode) => runtimeOf(node).parts.book.departures

/** `node` has forgotten `lost`, but is still cut off, since its bootstrap address has not answered in this run. */
async function bereftPair () {
  const lostAt = { listen, directory: await tempDirectory() }
  const place = { listen, directory: await tempDirectory() }
  const lost = await startNode(lostAt)
  const bootstrap = lost.getMultiaddrs()
  const first = await startNode({ ...place, bootstrap })
  await settled([lost, first])
  await lost.stop()
  await first.stop()
  const node = await startNode({ ...place, bootstrap })
  expect(await node.services.drs.forget([lost.peerId])).toHaveLength(1)
  expect(stateOf(node)).toBe('cut-off')
  return { node, place, lostAt }
}

it('those who wait for a server learn that it is forgotten, although nobody listened at the time', async () => {
  const clock = new TestClock()
  const nodes: DrsNode[] = []
  // The heir has owned the zone before, so it has no cause to ask the server that is furthest from it.
  for (const bits of [2, 1, 0, 3]) {
    const place = { directory: await tempDirectory(), privateKey: await identitySharing(bits, 'k') }
    const bootstrap = nodes[0]?.getMultiaddrs() ?? []
    nodes.push(await startNode({ ...place, listen, bootstrap, clock, replicas: 1, limits: { awayMs: 500 } }))
    await settled(nodes)
  }
  const [heir, between, told, owner] = nodes
  // A former owner that has yet to retire would ask around.
  await expect.poll(() => nodes.map(node => runtimeOf(node).parts.retirement.backlog)).toEqual([0, 0, 0, 0])
  await owner.stop()
  await expect.poll(() => zonesOf(heir).inDoubt).toBeGreaterThan(0)
  await expect(told.services.drs.get('k', { strict: true, timeoutMs: 700 })).rejects.toMatchObject(coded('ERR_UNREACHABLE'))

  const restores = [heir, between].map(node => misbehave(node, 'canvass', () => { throw new Error('Not listening') }))
  await told.services.drs.forget([owner.peerId])
  for (const restore of restores) restore()
  await advanceBetweenDials(clock, nodes, 10 * SECOND)
  await expect.poll(() => zonesOf(heir).inDoubt).toBe(0)
  expect(await heir.services.drs.get('k', { strict: true })).toEqual([])
})

it('a node that forgets all of its peers delivers its queued writes to itself', async () => {
  const { nodes, stores: [store] } = await lastingTestnet({ size: 2 })
  await nodes[1].stop()
  await expect(store.publish('k', 'v')).rejects.toMatchObject({ code: 'ERR_QUORUM', queued: true })
  expect(store.status().undelivered).toBe(1)
  await store.forget()
  await expect.poll(() => store.status().undelivered).toBe(0)
  expect(valuesOf(await store.get('k', { strict: true }))).toEqual(['v'])
})

it('a peer stays forgotten across a restart, though the rosters name it', async () => {
  const { node, place } = await bereftPair()
  await node.stop()
  const restarted = await startNode(place)
  expect(stateOf(restarted)).toBe('alone')
  expect(await restarted.services.drs.publish('k', 'v')).not.toHaveProperty('unconfirmed')
})

it('a peer that has come back is waited for again after a restart', async () => {
  const { node, place, lostAt } = await bereftPair()
  const back = await startNode({ ...lostAt, bootstrap: node.getMultiaddrs() })
  await expect.poll(() => stateOf(node)).toBe('connected')
  await settled([node, back])
  await node.stop()
  await back.stop()
  expect(stateOf(await startNode(place))).toBe('cut-off')
})

it('forgetting a peer again makes the word new', async () => {
  const { nodes, stores: [store] } = await lastingTestnet({ size: 3 })
  const { position } = runtimeOf(nodes[2]).parts.book.self
  await nodes[2].stop()
  await expect.poll(() => nodes.slice(0, 2).map(node => node.services.drs.status().peers)).toEqual([1, 1])
  departuresAt(nodes[0]).set(position, 0)
  await store.forget([nodes[2].peerId])
  expect([...departuresAt(nodes[1]).keys()]).toEqual([position])
})

it('a server that has restarted disbelieves word from before a peer came back', async () => {
  const leftAt = Date.now() - 10_000
  const { nodes: [node, teller, peer] } = await lastingTestnet({ size: 3 })
  const { position } = runtimeOf(peer).parts.book.self
  await node.stop()
  await peer.stop()
  await node.start()
  await expect.poll(() => node.services.drs.peers().map(({ state }) => state).sort()).toEqual(['down', 'up'])

  const hearWordFrom = async (at: number) => {
    departuresAt(teller).set(position, at)
    const { book, canvass } = runtimeOf(node).parts
    await canvass.ask(new Map(book.up.map(server => [server, []])))
    return departuresAt(node).has(position)
  }
  expect(await hearWordFrom(leftAt)).toBe(false)
  expect(await hearWordFrom(Date.now())).toBe(true)
})
