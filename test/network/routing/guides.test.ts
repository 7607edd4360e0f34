import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, it } from 'vitest'
import { DAY } from '../../support/clock.js'
import { all, coded, startNode, startTestnet, tempDirectory, valuesOf } from '../../support/fixtures.js'
import { idsOf } from '../../support/members.js'
import { byDistance, countersOf, heldBy, misbehave, runtimeOf, sharedTestnet } from '../../support/network.js'
import type { DrsNode, NodeOptions } from '../../../src/index.js'

const REPLICAS = 3
const net = sharedTestnet({ size: 8, replicas: REPLICAS })

const connectedTo = (node: DrsNode) => node.getPeers().map(String).sort()

/** Its timers never fire, so that no round of upkeep dials anybody. */
async function newClient (entrance: DrsNode, options?: NodeOptions) {
  return startNode({ client: true, bootstrap: entrance.getMultiaddrs(), clock: { now: Date.now, after: () => () => {} }, ...options })
}

describe('a new client', () => {
  it('gets a sure first answer with no lookup, and dials only its entrance and the replicas', async () => {
    await net.stores[0].publish('first', 'v')
    const ranked = byDistance(net.nodes, 'first')
    const entrance = ranked[ranked.length - 1]
    const client = await newClient(entrance)
    expect(connectedTo(client)).toEqual(idsOf([entrance]))

    expect(valuesOf(await client.services.drs.get('first', { strict: true }))).toEqual(['v'])
    expect(connectedTo(client)).toEqual(idsOf([entrance, ...ranked.slice(0, REPLICAS)]))
    expect(countersOf(client).lookups).toBe(0)
  })

  it('writes to the replicas alone, with no lookup', async () => {
    const client = await newClient(net.nodes[0])
    await client.services.drs.publish('written', 'v', { strict: true })
    await expect.poll(async () => heldBy(byDistance(net.nodes, 'written'), 'written'))
      .toEqual(net.nodes.map((_, rank) => rank < REPLICAS ? ['v'] : []))
    expect(countersOf(client).lookups).toBe(0)
  })

  it("hears a second server's clock before it signs, so that one which is far ahead is stopped", async () => {
    const clock = { now: () => Date.now() + DAY, after: () => () => {} }
    const client = await newClient(net.nodes[0], { clock })
    await expect(client.services.drs.publish('early', 'v')).rejects.toMatchObject(coded('ERR_CLOCK'))
  })

  it('asks its way to a key whose replicas it has not heard of', async () => {
    await net.stores[0].publish('far', 'v')
    const ranked = byDistance(net.nodes, 'far')
    const client = await newClient(ranked[ranked.length - 1])
    const { book, attendance } = runtimeOf(client).network
    // As in a large network, where a neighbourhood is a small part of the keyspace.
    for (const peer of [...book.all()].filter(({ state }) => state === 'rumoured')) book.forget(peer)
    Object.defineProperty((attendance as any).parts.guides, 'neighbourhoodBits', { get: () => book.candidates.length > 1 ? 0 : 32 })

    expect(valuesOf(await client.services.drs.get('far', { strict: true }))).toEqual(['v'])
    expect(countersOf(client).lookups).toBe(0)
  })

  it('has kad-dht answer a query that comes at once', async () => {
    const client = await newClient(net.nodes[0])
    const peers = await all(client.peerRouting.getClosestPeers(Uint8Array.of(1)))
    expect(peers.length).toBeGreaterThan(1)
  })

  it('identifies its servers in the end', async () => {
    const client = await newClient(net.nodes[0])
    await expect.poll(async () => (await client.peerStore.get(net.nodes[0].peerId)).protocols).toContain('/drs/kad/1.0.0')
  })

  it('dials only a few of the servers that it remembers', async () => {
    const directory = await tempDirectory()
    const before = await newClient(net.nodes[0], { directory })
    for (const node of net.nodes) await before.dial(node.getMultiaddrs())
    await expect.poll(() => runtimeOf(before).network.book.othersUp).toBe(net.nodes.length)
    await before.stop()

    const client = await newClient(net.nodes[0], { directory, bootstrap: [] })
    expect(await client.services.drs.get('absent', { strict: true })).toEqual([])
    expect(client.getPeers().length).toBeLessThanOrEqual(2 + REPLICAS)
  })

  it('is not content with an empty server that is a network of one, while another entrance is answering', async () => {
    await net.stores[0].publish('kept', 'v')
    const { nodes: [empty] } = await startTestnet({ size: 1, replicas: REPLICAS })
    // The other entrance is heard only after any wait of a second or less has run out.
    const waits = new Map<() => void, number>()
    const after = (delayMs: number, callback: () => void) => {
      waits.set(callback, delayMs)
      return () => { waits.delete(callback) }
    }
    const answering = Promise.withResolvers<void>()
    misbehave(net.nodes[0], 'ping', async (_request, honest) => answering.promise.then(honest))
    const bootstrap = [...empty.getMultiaddrs(), ...net.nodes[0].getMultiaddrs()]
    const reading = newClient(empty, { bootstrap, clock: { now: Date.now, after } })
      .then(async client => client.services.drs.get('kept', { strict: true }))
    await expect.poll(() => countersOf(empty).requestsServed).toBeGreaterThanOrEqual(4)
    for (const [callback, delayMs] of [...waits]) if (delayMs > 250 && delayMs <= 1_000) callback()
    answering.resolve()
    expect(valuesOf(await reading)).toEqual(['v'])
  })

  it('gets a sure first answer when the servers that it remembers have moved', async () => {
    await net.stores[0].publish('moved', 'v')
    const directory = await tempDirectory()
    const before = await newClient(net.nodes[0], { directory })
    for (const node of net.nodes) await before.dial(node.getMultiaddrs())
    const { book } = runtimeOf(before).network
    await expect.poll(() => book.othersUp).toBe(net.nodes.length)
    for (const peer of book.all()) Object.defineProperty(peer, 'addresses', { get: () => [multiaddr('/ip4/127.0.0.1/tcp/1')], set () {} })
    await before.stop()

    const client = await newClient(byDistance(net.nodes, 'moved').at(-1)!, { directory })
    expect(valuesOf(await client.services.drs.get('moved', { strict: true }))).toEqual(['v'])
  })

  it('needs no lookup when its first address leads to another network', async () => {
    const stranger = await startNode({ network: 'other' })
    const client = await newClient(stranger, { bootstrap: [...stranger.getMultiaddrs(), ...net.nodes[0].getMultiaddrs()] })
    expect(await client.services.drs.get('absent', { strict: true })).toEqual([])
    expect(countersOf(client).lookups).toBe(0)
  })
})

it('a read that hints lead away from its first server asks a true replica for the page at once', async () => {
  await net.stores[0].publish('hinted', 'v')
  const ranked = byDistance(net.nodes, 'hinted')
  const client = await newClient(ranked[ranked.length - 1])
  const { book } = runtimeOf(client).network
  for (const peer of [...book.all()].filter(({ state }) => state === 'rumoured')) book.forget(peer)
  const sizes: unknown[] = []
  for (const node of ranked.slice(0, REPLICAS)) misbehave(node, 'fetch', async ({ most }, honest) => sizes.push(most) && honest())

  expect(valuesOf(await client.services.drs.get('hinted', { strict: true }))).toEqual(['v'])
  // A further request would follow if all three had sent only a digest.
  expect(sizes).toHaveLength(REPLICAS)
})
