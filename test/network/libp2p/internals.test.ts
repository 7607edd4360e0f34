// One test for each thing that src/network/libp2p/internals.ts lists. Stock parts are used wherever ours would hide a
// change.
import { noise } from '@chainsafe/libp2p-noise'
import { identify } from '@libp2p/identify'
import { ping } from '@libp2p/ping'
import { yamux } from '@libp2p/yamux'
import { MemoryDatastore } from 'datastore-core/memory'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { describe, expect, it } from 'vitest'
import { drsDht } from '../../../src/network/libp2p/dht-service.js'
import {
  DHT_KEEP_ALIVE_TAG,
  gaterOf,
  hasPeerDiscovery,
  isDhtTag,
  isDialOfSelf,
  isInMemory,
  listenFailureOf,
  protocolOfDht,
  offerToRoutingTable,
  removeFromRoutingTable,
  serviceIn,
  watchArrivals
} from '../../../src/network/libp2p/internals.js'
import { lookUpIn } from '../../../src/network/libp2p/kad-dht.js'
import { isPortClosed, isTurnedAway, isUnsupportedProtocol } from '../../../src/network/libp2p/transport.js'
import { openMemoryDatastore } from '../../../src/node/directory/level.js'
import { startLibp2p } from '../../support/embedded.js'
import { all } from '../../support/fixtures.js'

async function stockNode (options = {}) {
  return startLibp2p({
    services: { identify: identify(), ping: ping(), dht: drsDht({ network: 'test', clientMode: false }), probe: components => ({ components }) },
    ...options
  })
}

async function joinDht (node, to) {
  const before = [node, to].map(({ services }) => services.dht.routingTable.size + 1)
  await node.dial(to.getMultiaddrs())
  await expect.poll(() => [node, to].map(({ services }) => services.dht.routingTable.size)).toEqual(before)
}

const failureOf = async (work: Promise<unknown>) => work.then(() => undefined, error => error)
const withoutId = address => address.decapsulateCode(421)

/** Notes what is given to the connection's `send`. */
function spyOnSends (connection, sent: any[]) {
  const send = connection.send.bind(connection)
  connection.send = data => sent.push(data) > 0 && send(data)
}

describe('libp2p', () => {
  it('shows its peer discovery and its default datastore to a service', async () => {
    const plain = (await stockNode()).services.probe.components
    const given = (await stockNode({ peerDiscovery: [() => new EventTarget()], datastore: await openMemoryDatastore() })).services.probe.components
    expect([hasPeerDiscovery(plain), hasPeerDiscovery(given)]).toEqual([false, true])
    expect([isInMemory(plain.datastore), isInMemory(given.datastore)]).toEqual([true, false])
  })

  it('gives all services of a node the same components, and each node its own', async () => {
    const probe = components => ({ components })
    const [{ services }, other] = [await stockNode({ services: { a: probe, b: probe } }), await stockNode()]
    expect(services.a.components).toBe(services.b.components)
    expect(services.a.components === other.services.probe.components).toBe(false)
  })

  it("lets a service reach another under that one's key, and throws for a missing one", async () => {
    const { services: { dht, probe: { components } } } = await stockNode()
    expect(serviceIn(components, 'dht')).toBe(dht)
    expect(() => components.absent).toThrow()
    expect(serviceIn(components, 'absent')).toBeUndefined()
  })

  it("shows a service the app's gater, each connection that arrives, and kad-dht's protocol", async () => {
    const connectionGater = { denyDialPeer: () => false }
    const [node, caller] = [await stockNode({ connectionGater }), await stockNode()]
    const { dht, probe: { components } } = node.services
    const arrivals = watchArrivals(components)!
    await caller.dial(node.getMultiaddrs())
    expect([gaterOf(components).denyDialPeer, arrivals.upgrades.length, protocolOfDht(dht)]).toEqual([connectionGater.denyDialPeer, 1, '/test/kad/1.0.0'])
  })

  it('tells a closed port from a node that turns a dial away', async () => {
    const [node, gone] = [await stockNode(), await stockNode()]
    const refusing = await stockNode({ connectionGater: { denyInboundConnection: () => true } })
    const [goneAddress] = gone.getMultiaddrs()
    await gone.stop()
    const errors = [await failureOf(node.dial(goneAddress)), await failureOf(node.dial(refusing.getMultiaddrs()))]
    expect([errors.map(isPortClosed), errors.map(isTurnedAway)]).toEqual([[true, false], [false, true]])
  })

  it('tells a dial of itself from other failures', async () => {
    const [node, gone] = [await stockNode(), await stockNode()]
    const goneAddress = withoutId(gone.getMultiaddrs()[0])
    await gone.stop()
    const [own] = node.getMultiaddrs()
    const errors = [await failureOf(node.dial(own)), await failureOf(node.dial(withoutId(own)))]
    expect([...errors, await failureOf(node.dial(goneAddress))].map(isDialOfSelf)).toEqual([true, true, false])
  })

  it('names the address and the cause of a failed listen', async () => {
    const address = withoutId((await stockNode()).getMultiaddrs()[0]).toString()
    const error = await failureOf(stockNode({ addresses: { listen: [address] } }))
    expect(listenFailureOf(error)).toEqual({ address, cause: expect.stringContaining('EADDRINUSE') })
  })

  it('tells a protocol that the peer lacks by the name of the error', async () => {
    const [node, peer] = [await stockNode(), await stockNode()]
    expect(isUnsupportedProtocol(await failureOf(node.dialProtocol(peer.getMultiaddrs(), '/absent/1')))).toBe(true)
  })
})

describe('kad-dht', () => {
  it('gives its peers only the tags that we know', async () => {
    const [node, peer] = [await stockNode(), await stockNode()]
    await joinDht(node, peer)
    const tags = async (): Promise<string[]> => {
      await node.services.dht.routingTable.closestPeerTagger.updatePeerTags()
      return [...(await node.peerStore.get(peer.peerId)).tags.keys()]
    }
    await expect.poll(tags).toContain(DHT_KEEP_ALIVE_TAG)
    expect((await tags()).every(isDhtTag)).toBe(true)
  })

  const lookUp = ({ services }) => lookUpIn(services.dht, Uint8Array.of(1), AbortSignal.timeout(20_000))

  it('asks a peer no more once it is removed from the routing table, until it is offered again', async () => {
    const [node, peer] = [await stockNode(), await stockNode()]
    await joinDht(node, peer)
    expect(await all(lookUp(node))).toContainEqual({ type: 'asked' })
    await removeFromRoutingTable(node.services.dht, peer.peerId)
    expect(await all(lookUp(node))).toEqual([])

    await offerToRoutingTable(node.services.dht, { id: peer.peerId, multiaddrs: peer.getMultiaddrs() })
    await expect.poll(async () => all(lookUp(node))).toContainEqual({ type: 'asked' })
  })

  it('reports an answer, with the peers that it names, while another peer still keeps the lookup waiting', async () => {
    const [node, guide, silent] = [await stockNode(), await stockNode(), await stockNode()]
    await joinDht(silent, guide)
    await joinDht(node, guide)
    await joinDht(node, silent)
    await silent.handle('/test/kad/1.0.0', () => {}, { force: true })
    const seen: string[] = []
    for await (const event of lookUp(node)) {
      if (event.type !== 'asked') seen.push(event.type)
      if (event.type !== 'answered') continue
      expect(event.closer.map(({ id }) => id.toString())).toContain(silent.peerId.toString())
      break
    }
    expect(seen).toEqual(['answered'])
  })

  it("keeps a stranger's provider record under /dht/", async () => {
    const datastore = new MemoryDatastore()
    const [node, stranger] = [await stockNode({ datastore }), await stockNode()]
    await joinDht(stranger, node)
    await stranger.contentRouting.provide(CID.createV1(0x55, await sha256.digest(Uint8Array.of(1))))
    const folders = async () => (await all(datastore.queryKeys({}) as any)).map(key => `${key}`.split('/')[1])
    await expect.poll(async () => [...new Set(await folders())].sort()).toEqual(['dht', 'peers'])
  })
})

describe('Noise', () => {
  it('writes through the send of its connection, and reads lengths with decoder.lengthDecoder', async () => {
    const sent: any[] = []
    let lengthsRead = 0
    const spied = components => {
      const encrypter = noise()(components)
      const secureOutbound = encrypter.secureOutbound.bind(encrypter)
      encrypter.secureOutbound = async (connection, options) => {
        spyOnSends(connection, sent)
        const secured: any = await secureOutbound(connection, options)
        const { decoder } = secured.connection
        const decodeLength = decoder.lengthDecoder
        decoder.lengthDecoder = data => ++lengthsRead && decodeLength(data)
        return secured
      }
      return encrypter
    }
    const [node, peer] = [await stockNode({ connectionEncrypters: [spied] }), await stockNode()]
    await node.dial(peer.getMultiaddrs())
    const handshakeWrites = sent.length
    await node.services.ping.ping(peer.peerId)
    expect(sent.length).toBeGreaterThan(handshakeWrites)
    expect(lengthsRead).toBeGreaterThan(0)
  })
})

describe('Yamux', () => {
  it("hands a window update to its connection's send alone, as one array of 12 bytes", async () => {
    const sent: any[] = []
    const spied = () => {
      const factory = yamux()()
      const createStreamMuxer = factory.createStreamMuxer.bind(factory)
      factory.createStreamMuxer = connection => spyOnSends(connection, sent) ?? createStreamMuxer(connection)
      return factory
    }
    const [node, peer] = [await stockNode({ streamMuxers: [spied] }), await stockNode()]
    await node.services.ping.ping(peer.getMultiaddrs())
    const isPlainUpdate = frame => frame instanceof Uint8Array && frame.byteLength === 12 &&
      frame.subarray(0, 4).join() === '0,1,0,0'
    await expect.poll(() => sent.some(isPlainUpdate)).toBe(true)
  })
})
