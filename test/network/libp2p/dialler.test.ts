import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, it } from 'vitest'
import { tidyAddresses } from '../../../src/network/wire/shapes.js'
import { bare, closedAddress, startEmbedded, startPlainServer, startRelay } from '../../support/embedded.js'
import { startNode, valuesOf } from '../../support/fixtures.js'
import { runtimeOf } from '../../support/network.js'

describe('a peer with several addresses', () => {
  it('is a server though the first are silent, and is next dialled at the one that worked', async () => {
    const [first, good, holes] = [await startNode(), await closedAddress(), [await startPlainServer(), await startPlainServer()]]
    const node = await startNode({ listen: [good], announce: [...holes.map(({ address }) => address), good], bootstrap: first.getMultiaddrs() })
    expect(node.services.drs.status().mode).toBe('server')

    const count = () => holes.map(({ sockets }) => sockets.length)
    const [before, peer] = [count(), first.services.drs.peers()[0]]
    expect(await runtimeOf(first).parts.transport.dialBack(peer.peerId, peer.addresses, AbortSignal.timeout(3_000))).toBe(true)
    expect([before, count()]).toEqual([[1, 1], [1, 1]])
  })

  it("is not dialled against the app's gater", async () => {
    const [node, peer] = [await startNode({ libp2p: { connectionGater: { denyDialPeer: () => true } } }), await startNode()]
    const addresses = [await closedAddress(), bare(peer)].map(address => multiaddr(address))
    await expect(runtimeOf(node).parts.transport.openStream(peer.peerId, addresses, AbortSignal.timeout(3_000))).rejects.toThrow('gater')
  })

  it('keeps the useful ones of too many', () => {
    const many = (make: (index: number) => string) => Array.from({ length: 14 }, (_, index) => `${make(index)}/tcp/4001`)
    const useful = ['/ip4/127.0.0.1/tcp/4001', '/ip4/192.168.1.20/tcp/4001', '/ip4/192.168.2.20/tcp/4001', '/dns4/node.example/tcp/4001']
    const given = [...many(index => `/ip6/fe80::${index + 1}`), ...many(index => `/ip4/172.${17 + index}.0.1`), ...useful]
    const kept = tidyAddresses(given.map(address => multiaddr(address))).map(String)
    expect([kept.length, kept.slice(-4), kept.join().includes('fe80')]).toEqual([12, useful, false])
  })
})

describe('a node behind a relay', () => {
  it('is a client if the relay limits its connections', async () => {
    const server = await startEmbedded()
    const hidden = await startEmbedded({ bootstrap: server.getMultiaddrs() }, { listen: [await startRelay({ isLimited: true })] })
    const { reachability } = (runtimeOf(hidden).network.role as any).parts
    await expect.poll(() => reachability.verdict).toBe('unreachable')
    await hidden.services.drs.publish('k', 1, { strict: true })
    expect([hidden.services.drs.status().mode, valuesOf(await server.services.drs.get('k', { strict: true }))]).toEqual(['client', [1]])
  })

  it('is named as the cause when only such connections lead to it', async () => {
    const server = await startEmbedded({}, { listen: [await startRelay({ isLimited: true })] })
    const store = (await startEmbedded({ bootstrap: server.getMultiaddrs() }, { listen: [] })).services.drs
    for (const call of [() => store.get('k'), () => store.publish('k', 1)]) await expect(call()).rejects.toThrow('limited relay')
    expect(store.status()).toMatchObject({ warnings: [{ code: 'relay' }], bootstrap: [{ failure: { code: 'limited' } }] })
  })

  it('serves through one that does not', async () => {
    const first = await startEmbedded()
    const hidden = await startEmbedded({ bootstrap: first.getMultiaddrs() }, { listen: [await startRelay({ isLimited: false })] })
    await expect.poll(() => first.services.drs.status().peers).toBe(1)
    const client = (await startEmbedded({ bootstrap: hidden.getMultiaddrs() }, { listen: [] })).services.drs
    expect((await client.publish('k', 1, { strict: true })).replicas).toBe(2)
  })
})
