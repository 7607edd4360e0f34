import { contentRoutingSymbol } from '@libp2p/interface'
import { kadDHT } from '@libp2p/kad-dht'
import { multiaddr } from '@multiformats/multiaddr'
import { MemoryDatastore } from 'datastore-core/memory'
import { createIPNSRecord, marshalIPNSRecord, multihashToIPNSRoutingKey } from 'ipns'
import { CID } from 'multiformats/cid'
import { describe, expect, it } from 'vitest'
import { drsRouting, ipnsRouting } from '../../../src/adapters/routing/index.js'
import { drs, drsDht } from '../../../src/index.js'
import { HOUR } from '../../support/clock.js'
import { all, coded, newSigner, spyOnWarnings, startNode } from '../../support/fixtures.js'
import { sharedTestnet } from '../../support/network.js'
import { cidOf, startApp, textOf, textOfNode } from './support.js'

const net = sharedTestnet({ size: 3 })
const providersAt = async (node, cid) => (await all<any>(node.contentRouting.findProviders(cid))).map(textOf).sort()

async function newName () {
  const { key } = await newSigner()
  const sign = async (sequence: number) => Uint8Array.from(marshalIPNSRecord(await createIPNSRecord(key, '/ipfs/bafkqaaa', sequence, HOUR)))
  return { routingKey: multihashToIPNSRoutingKey(key.publicKey.toMultihash() as any), sign }
}

describe('drsDht', () => {
  it("makes a server of an app's node with no further option, and a client of one that cannot or should not serve", async () => {
    const warnings = spyOnWarnings()
    const alone = await startApp(undefined, { store: { client: undefined } })
    const store = { client: undefined }
    const others = [await startApp(alone, { store }), await startApp(alone), await startApp(alone, { store, addresses: {} })]
    await Promise.all(others.map(async ({ services }) => services.drs.ready()))
    const modes = ({ services }) => [services.drs.status().mode, services.dht.getMode()]
    expect([alone, ...others].map(modes)).toEqual([['server', 'server'], ['server', 'server'], ['client', 'client'], ['client', 'client']])
    expect((await others[2].services.drs.publish('k', 1)).replicas).toBe(2)
    expect(warnings()).toEqual([])
  })

  it("takes a network and kad-dht's options, and refuses those of its companions", async () => {
    const { services } = await startApp(undefined, { store: { network: 'own' }, services: { dht: drsDht({ network: 'own', kBucketSize: 7, clientMode: false }) } })
    expect([services.dht.protocol, services.dht.k, services.dht.getMode()]).toEqual(['/own/kad/1.0.0', 7, 'server'])
    for (const init of [{ netwrok: 'a' }, { bootstrap: [] }, { network: 'a/b' }]) expect(() => drsDht(init as any)).toThrow(expect.objectContaining(coded('ERR_INVALID_ARGUMENT')))
  })

  it('leaves its router as it is where there is no drsRouting', async () => {
    const [provider, seeker] = [await startApp(net.nodes[0], { services: { routing: () => ({}) } }), net.nodes[1]]
    const cid = await cidOf('by kad-dht')
    await expect.poll(() => provider.services.dht.routingTable.size).toBeGreaterThan(0)
    await provider.contentRouting.provide(cid)
    await expect.poll(async () => (await all(seeker.contentRouting.findProviders(cid))).map(({ routing }) => routing)).toEqual(['kad-dht'])
  })
})

describe('providers', () => {
  it('are found under any CID of the content, and withdrawn by a cancel or a stop', async () => {
    const [first, second, seeker] = await Promise.all([0, 1, 2].map(async index => startApp(net.nodes[index])))
    const cid = await cidOf('content')
    await Promise.all([first, second].map(async node => node.contentRouting.provide(cid)))
    expect(await providersAt(seeker, CID.createV0(cid.multihash))).toEqual([first, second].map(textOfNode).sort())
    await first.contentRouting.cancelReprovide(cid)
    expect(await providersAt(seeker, cid)).toEqual([textOfNode(second)])
    await second.stop()
    expect(await providersAt(seeker, cid)).toEqual([])
    await expect(second.contentRouting.provide(cid)).rejects.toMatchObject(coded('ERR_NOT_STARTED'))
  })

  it('end as the last of many calls at once says', async () => {
    const node = await startApp(net.nodes[0])
    const [kept, dropped] = [await cidOf('kept'), await cidOf('dropped')]
    const calls = [0, 1, 2, 3, 4].flatMap(turn => turn % 2 === 0
      ? [node.services.routing.provide(kept), node.services.routing.cancelReprovide(dropped)]
      : [node.services.routing.cancelReprovide(kept), node.services.routing.provide(dropped)])
    await Promise.all(calls)
    expect([await providersAt(node, kept), await providersAt(node, dropped)]).toEqual([[textOfNode(node)], []])
  })

  it('are kept alive, follow a change of address, return after a restart, and lapse after a crash', async () => {
    const { key: privateKey } = await newSigner()
    const options = { privateKey, datastore: new MemoryDatastore(), services: { routing: drsRouting({ ttlMs: 1_200 }) } }
    const [node, seeker, cid] = [await startApp(net.nodes[0], options), await startApp(net.nodes[1]), await cidOf('alive')]
    await node.contentRouting.provide(cid)
    const record = async () => net.stores[0].resolve(`libp2p/providers/${cid}`)
    const { version } = (await record())!
    await expect.poll(async () => (await record())!.version).toBeGreaterThan(version + 1_200)

    await node.components.transportManager.listen([multiaddr('/ip4/127.0.0.1/tcp/0')])
    expect(node.getMultiaddrs()).toHaveLength(2)
    await expect.poll(async () => providersAt(seeker, cid)).toEqual([textOfNode(node)])

    await node.stop()
    expect(await providersAt(seeker, cid)).toEqual([])
    const again = await startApp(net.nodes[0], options)
    await expect.poll(async () => providersAt(seeker, cid)).toEqual([textOfNode(again)])
    await again.services.drs.halt()
    await expect.poll(async () => providersAt(seeker, cid)).toEqual([])
  })

  it('can be withdrawn after a crash that lost the list, and a cancel of nothing writes nothing', async () => {
    const [{ key: privateKey }, cid] = [await newSigner(), await cidOf('crashed')]
    const crashed = await startApp(net.nodes[0], { privateKey })
    await crashed.contentRouting.provide(cid)
    await crashed.services.drs.halt()
    await crashed.stop()
    const again = await startApp(net.nodes[0], { privateKey })
    expect(await providersAt(again, cid)).toHaveLength(1)
    await again.contentRouting.cancelReprovide(cid)
    expect(await providersAt(again, cid)).toEqual([])
    await again.contentRouting.cancelReprovide(await cidOf('never'))
    expect(await all(net.stores[0].export({ key: `libp2p/providers/${await cidOf('never')}` }))).toEqual([])
  })

  it('can name only their signer, and a record of another shape is passed over', async () => {
    const [seeker, cid, victim] = [await startApp(net.nodes[0]), await cidOf('forged'), await newSigner()]
    const addrs = [`/ip4/127.0.0.1/tcp/1/p2p/${victim.id}`, '/ip4/127.0.0.1/tcp/2', '/ip4/x', '/ip4/127.0.0.1/tcp/99999', '', 7, `/dns/${'a'.repeat(600)}`]
    await net.stores[0].publish(`libp2p/providers/${cid}`, { addrs, id: `${victim.id}` })
    await net.stores[0].publish(`libp2p/providers/${cid}`, { addrs }, { id: 'second' })
    await net.stores[1].publish(`libp2p/providers/${cid}`, 'text')
    expect(await providersAt(seeker, cid)).toEqual([`${net.nodes[0].peerId} /ip4/127.0.0.1/tcp/2`])
  })

  it('are an error, and not an empty list, where the network cannot be asked; a provide then goes on trying', async () => {
    const server = await startNode()
    const [node, cid] = [await startApp(server, { store: { timeoutMs: 300 } }), await cidOf('cut off')]
    await node.services.drs.ready()
    await (server.services.drs as any).halt()
    await expect(providersAt(node, cid)).rejects.toMatchObject({ code: expect.stringMatching(/ERR_UNREACHABLE|ERR_TIMEOUT/) })
    await expect(node.contentRouting.provide(cid)).rejects.toMatchObject({ code: expect.stringMatching(/ERR_QUORUM|ERR_TIMEOUT/) })
    await (server.services.drs as any).start()
    await (server.services.drs as any).afterStart()
    await expect.poll(async () => server.services.drs.get(`libp2p/providers/${cid}`).catch(() => []), { timeout: 20_000 }).toHaveLength(1)
  })
})

it('an error says why the node could not join', async () => {
  const node = await startApp(net.nodes[0], { store: { network: 'other' }, services: { dht: drsDht({ network: 'other' }) } })
  await expect(node.contentRouting.provide(await cidOf('lost'))).rejects.toThrow('another network name')
})

it('finds a client or a server by its ID, and not one that has stopped', async () => {
  const [sought, seeker] = [await startApp(net.nodes[0]), await startApp(net.nodes[1])]
  await expect.poll(async () => textOf(await seeker.peerRouting.findPeer(sought.peerId))).toBe(textOfNode(sought))
  expect(textOf(await seeker.peerRouting.findPeer(net.nodes[2].peerId))).toBe(textOfNode(net.nodes[2]))
  expect((await (await startApp(net.nodes[2])).dial(sought.peerId)).remotePeer).toEqual(sought.peerId)
  await sought.stop()
  await expect(seeker.peerRouting.findPeer(sought.peerId)).rejects.toMatchObject({ name: 'NotFoundError' })
})

describe('IPNS records', () => {
  it('go through the router and through ipnsRouting, and an older one is refused', async () => {
    const [node, { routingKey, sign }] = [await startApp(net.nodes[0]), await newName()]
    const direct = ipnsRouting(net.stores[1])
    await expect(direct.get(routingKey)).rejects.toMatchObject({ name: 'NotFoundError' })
    const [first, second] = [await sign(1), await sign(2)]
    await node.contentRouting.put(routingKey, first)
    expect(await direct.get(routingKey)).toEqual(first)
    await Promise.all([direct.put(routingKey, second), node.contentRouting.put(routingKey, second), node.contentRouting.put(routingKey, second)])
    await expect(node.contentRouting.put(routingKey, first)).rejects.toMatchObject(coded('ERR_STALE'))
    expect(await node.contentRouting.get(routingKey)).toEqual(second)
    await expect(direct.put(routingKey, await (await newName()).sign(3))).rejects.toMatchObject(coded('ERR_INVALID_SIGNATURE'))
    await expect(direct.get(Buffer.from('/pk/a'))).rejects.toMatchObject(coded('ERR_INVALID_KEY'))
  })
})

describe('beside other routers', () => {
  it("kad-dht's neither fails a write nor answers first with what is out of date", async () => {
    const { routingKey, sign } = await newName()
    const validators = { ipns: async () => {} }
    const [node, cid] = [await startApp(net.nodes[0], { services: { dht: drsDht({ validators, selectors: { ipns: () => 0 } }) } }), await cidOf('stale')]
    await node.services.drs.ready()
    // kad-dht answers from its own datastore at once.
    await all(node.services.dht.put(routingKey, await sign(1)))
    await all(node.services.dht.provide(cid))
    validators.ipns = node.services.dht.validators.ipns = async () => { throw new Error('refused') }

    const newer = await sign(2)
    await node.contentRouting.put(routingKey, newer)
    node.services.dht.validators.ipns = async () => {}
    expect([await node.contentRouting.get(routingKey), await providersAt(node, cid)]).toEqual([newer, []])
  })

  it("an app's own gets every call, and has the values that are not for IPNS", async () => {
    const { id } = await newSigner()
    const [values, provided] = [new Map(), [] as unknown[]]
    const router = {
      provide: async cid => { provided.push(cid) },
      async* findProviders () { yield { id, multiaddrs: [], routing: 'own' } },
      put: async (key, value) => { values.set(`${key}`, value) },
      get: async key => values.get(`${key}`) ?? Promise.reject(new Error('none'))
    }
    const dht = drsDht({ validators: { own: async () => {} }, selectors: { own: () => 0 } })
    const [node, cid] = [await startApp(net.nodes[0], { services: { dht, own: () => ({ [contentRoutingSymbol]: router }) } }), await cidOf('both')]
    await node.contentRouting.provide(cid)
    expect([provided, (await all<any>(node.contentRouting.findProviders(cid))).map(({ routing }) => routing).sort()]).toEqual([[cid], ['drs', 'own']])
    await node.contentRouting.put(Buffer.from('/own/a'), Buffer.from('value'))
    expect(`${await node.contentRouting.get(Buffer.from('/own/a'))}`).toBe('value')
  })

  it('a plain kad-dht gets a warning, and a missing store an error', async () => {
    const warnings = spyOnWarnings()
    await startApp(net.nodes[0], { services: { dht: kadDHT({ protocol: '/drs/kad/1.0.0' }) } })
    expect(warnings()).toContainEqual(expect.stringContaining('use drsDht()'))
    await expect(startApp(net.nodes[0], { services: { drs: () => ({}), records: drs() } })).rejects.toThrow('give its key')
    await startApp(net.nodes[0], { services: { drs: () => ({}), records: drs({ client: true, bootstrap: net.nodes[0].getMultiaddrs() }), routing: drsRouting({ drs: 'records' }) } })
  })
})
