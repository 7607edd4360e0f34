import { multiaddr } from '@multiformats/multiaddr'
import { expect, it } from 'vitest'
import { drsDiscovery } from '../../../src/adapters/routing/index.js'
import { generateKey } from '../../../src/index.js'
import { MINUTE, TestClock } from '../../support/clock.js'
import { coded, spyOnWarnings, startNode } from '../../support/fixtures.js'
import { runtimeOf, sharedTestnet } from '../../support/network.js'
import { startApp, textOf, textOfNode } from './support.js'

const net = sharedTestnet({ size: 2 })

async function join (through, topics: string[], { discovery = {}, ...options }: any = {}) {
  const met: string[] = []
  const onPeer = (peer, topic) => met.push(`${topic} ${textOf(peer)}`)
  const node = await startApp(through, { peerDiscovery: [drsDiscovery({ topics, onPeer, ...discovery })], ...options })
  return Object.assign(node, { met })
}

async function announce (store, topic: string, count: number) {
  const signers = await Promise.all(Array.from({ length: count }, async () => generateKey()))
  for (let start = 0; start < count; start += 64) {
    await Promise.all(signers.slice(start, start + 64).map(async signer => store.publish(`libp2p/topics/${topic}`, { addrs: ['/ip4/127.0.0.1/tcp/1'] }, { signer })))
  }
  return signers
}

it("tells of a topic's other peers as they come and move, and withdraws on stop", async () => {
  const first = await join(net.nodes[0], ['chat', 'files'], { store: { client: false } })
  const discovered: string[] = []
  first.addEventListener('peer:discovery', ({ detail }) => discovered.push(textOf(detail)))
  const [second, third] = [await join(net.nodes[1], ['chat']), await join(net.nodes[1], ['other'])]
  await expect.poll(() => [first.met, second.met]).toEqual([[`chat ${textOfNode(second)}`], [`chat ${textOfNode(first)}`]])
  const late = await join(net.nodes[1], ['files'], { store: { bootstrap: net.nodes[1].getMultiaddrs() } })
  await expect.poll(() => first.met.at(-1)).toBe(`files ${textOfNode(late)}`)
  const [stranger] = await announce(net.stores[0], 'chat', 1)
  await expect.poll(() => discovered).toContain(`${stranger.publicKey} /ip4/127.0.0.1/tcp/1`)

  await second.components.transportManager.listen([multiaddr('/ip4/127.0.0.1/tcp/0')])
  await expect.poll(() => first.met.at(-1)).toBe(`chat ${textOfNode(second)}`)
  expect([first.met.length, third.met]).toEqual([4, []])

  const signers = async () => (await net.stores[0].get('libp2p/topics/chat')).map(({ signer }) => `${signer}`)
  await Promise.all([first.stop(), second.stop()])
  expect(await signers()).toEqual([`${stranger.publicKey}`])
  await second.start()
  await expect.poll(signers).toContain(`${second.peerId}`)
})

it('a peer that has no address, or is told not to announce, only finds the others', async () => {
  const warnings = spyOnWarnings()
  const shy = await join(net.nodes[0], ['quiet'], { discovery: { announce: false } })
  const [hidden, shown] = [await join(net.nodes[0], ['quiet'], { addresses: {} }), await join(net.nodes[1], ['quiet'])]
  await expect.poll(() => [hidden.met, shy.met]).toEqual(Array(2).fill([`quiet ${textOfNode(shown)}`]))
  expect(warnings()).toEqual([expect.stringContaining('listens nowhere')])
  expect(await net.stores[0].get('libp2p/topics/quiet')).toHaveLength(1)
})

it("keeps a peer's addresses beyond the peer store's age limit, and outlives a listener that rejects", async () => {
  const warnings = spyOnWarnings()
  const services = { routing: () => ({}) }
  const onPeer = async () => { throw new Error('no dial') }
  const node = await join(net.nodes[0], ['aged'], { services, peerStore: { maxAddressAge: 600 }, discovery: { ttlMs: 1_000, onPeer } })
  const { peerId } = await join(net.nodes[1], ['aged'], { services })
  const isKnown = async () => node.peerStore.get(peerId).then(({ addresses }) => addresses.length > 0, () => false)
  for (const expected of [true, false, true]) await expect.poll(isKnown, { interval: 5 }).toBe(expected)
  expect(warnings()).toEqual([expect.stringContaining('no dial')])
})

it('works on a node that starts alone, and meets its network later', async () => {
  const [alone, other] = [await join(undefined, ['late'], { store: { client: undefined } }), await join(net.nodes[0], ['late'])]
  await expect.poll(async () => alone.services.drs.get('libp2p/topics/late')).toHaveLength(1)
  await alone.dial(net.nodes[1].getMultiaddrs())
  await expect.poll(() => [alone.met, other.met], { timeout: 20_000 }).toEqual([[`late ${textOfNode(other)}`], [`late ${textOfNode(alone)}`]])
})

it('tells of no more than maxPeers, replaces one that leaves, and slows down for peers that come and go without end', async () => {
  const signers = await announce(net.stores[0], 'few', 30)
  const node = await join(net.nodes[1], ['few'], { discovery: { maxPeers: 3 } })
  await expect.poll(() => node.met).toHaveLength(3)
  const startedAt = Date.now()
  for (let index = 0; index < 11; index++) {
    const signer = signers.find(({ publicKey }) => node.met[index].includes(`${publicKey}`))
    await net.stores[0].delete('libp2p/topics/few', { signer })
    if (index < 9) await expect.poll(() => node.met).toHaveLength(4 + index)
  }
  // Ten at once, and then one a second.
  expect(Date.now() - startedAt).toBeGreaterThan(1_000)
  expect(new Set(node.met).size).toBe(node.met.length)
})

it('takes a sample of a crowded topic, and then reads it now and then instead of watching', async () => {
  const clock = new TestClock()
  const server = await startNode({ clock })
  const signers = await announce(server.services.drs, 'crowd', 1_010)
  const nodes = [await join(server, ['crowd'], { store: { clock } }), await join(server, ['crowd'], { store: { clock } })]
  await expect.poll(() => nodes.map(({ met }) => met.length), { timeout: 20_000 }).toEqual([100, 100])
  expect(nodes[0].met.filter(peer => nodes[1].met.includes(peer)).length).toBeLessThan(40)
  await expect.poll(() => (runtimeOf(nodes[0]).parts.feeds as any).byPosition.size).toBe(0)

  const signer = signers.find(({ publicKey }) => nodes[0].met.some(peer => peer.includes(`${publicKey}`)))
  await server.services.drs.delete('libp2p/topics/crowd', { signer })
  await nodes[1].stop()
  clock.advance(20 * MINUTE)
  await expect.poll(() => nodes[0].met.length, { timeout: 20_000 }).toBeGreaterThan(100)
  expect(nodes[0].met.length).toBeLessThanOrEqual(102)
})

it.each([undefined, {}, { topics: 'chat' }, { topics: [] }, { topics: [''] }, { topics: [1] }, { topic: 'chat' }, { topics: ['a'], maxPeers: -1 }, { topics: ['a'], ttl: 5 }, { topics: ['a'], ttlMs: '5m' }, { topics: ['a'], bootstrap: [] }])('refuses %j', init => {
  expect(() => drsDiscovery(init as any)).toThrow(expect.objectContaining(coded('ERR_INVALID_ARGUMENT')))
})
