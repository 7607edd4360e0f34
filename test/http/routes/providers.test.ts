import { delegatedRoutingV1HttpApiClient } from '@helia/delegated-routing-v1-http-api-client'
import { defaultLogger } from '@libp2p/logger'
import { base16 } from 'multiformats/bases/base16'
import { CID } from 'multiformats/cid'
import { sha512 } from 'multiformats/hashes/sha2'
import { expect, it, onTestFinished } from 'vitest'
import { generateKey } from '../../../src/index.js'
import { cidOf, startApp, textOf, textOfNode } from '../../adapters/routing/support.js'
import { all, startNode } from '../../support/fixtures.js'
import { sharedTestnet } from '../../support/network.js'
import { send, serveGateway } from '../support.js'

const net = sharedTestnet({ size: 2 })
const LINES = { accept: 'application/x-ndjson' }

async function plant (cid: CID, value: object) {
  const signer = await generateKey()
  await net.stores[0].publish(`libp2p/providers/${cid}`, value, { signer })
  return `${signer.publicKey}`
}

it("gives the real client the providers and peers that a node's router finds", async () => {
  const { url } = await serveGateway({ node: net.nodes[1] })
  const client = delegatedRoutingV1HttpApiClient({ url, cacheTTL: 0 })({ logger: defaultLogger() })
  await client.start()
  onTestFinished(async () => client.stop())
  const apps = [await startApp(net.nodes[0]), await startApp(net.nodes[1])]
  const cid = CID.createV1(0x71, await sha512.digest(Buffer.from('a long CID')))
  await Promise.all(apps.map(async app => app.contentRouting.provide(cid)))

  const textsOf = async records => (await all<any>(records)).map(({ ID, Addrs }) => `${ID.multihash == null ? ID : apps.find(({ peerId }) => peerId.toCID().equals(ID)).peerId} ${Addrs}`).sort()
  const providers = (await all<any>(apps[0].contentRouting.findProviders(cid))).map(textOf).sort()
  expect([await textsOf(client.getProviders(cid)), providers]).toEqual(Array(2).fill(apps.map(textOfNode).sort()))
  const peers = async () => textsOf(client.getPeers(apps[1].peerId.toCID()))
  await expect.poll(peers).toEqual([textOf(await apps[0].peerRouting.findPeer(apps[1].peerId))])
  expect(await textsOf(client.getProviders(cid, { filterAddrs: ['webrtc'] }))).toEqual([])
  await apps[1].stop()
  expect([await textsOf(client.getProviders(cid)), await peers()]).toEqual([[textOfNode(apps[0])], []])
})

it('applies the filters of the specification', async () => {
  const [{ url }, cid] = [await serveGateway({ node: net.nodes[1] }), await cidOf('filtered')]
  const [TCP, WS, QUIC] = ['/ip4/127.0.0.1/tcp/1', '/ip4/127.0.0.1/tcp/2/ws', '/ip6/::1/udp/3/quic-v1']
  const names = {
    [await plant(cid, { addrs: [TCP, WS, QUIC], protocols: ['transport-bitswap', 'other'] })]: 'a',
    [await plant(cid, { addrs: [QUIC] })]: 'b',
    [await plant(cid, { addrs: [], protocols: ['other'] })]: 'c'
  }
  const get = async (query: string) => (await (await fetch(`${url}/routing/v1/providers/${cid}?${query}`)).json()).Providers
  const addresses = async (query: string) => Object.fromEntries((await get(query)).map(({ ID, Addrs }) => [names[ID], Addrs]))
  const cases = {
    'later=1': { a: [TCP, WS, QUIC], b: [QUIC], c: [] },
    'filter-addrs=': { a: [TCP, WS, QUIC], b: [QUIC], c: [] },
    'filter-addrs=TCP': { a: [TCP, WS] },
    'filter-addrs=tcp,!ws': { a: [TCP] },
    'filter-addrs=ws%2Cquic-v1': { a: [WS, QUIC], b: [QUIC] },
    'filter-addrs=!ip6': { a: [TCP, WS] },
    'filter-addrs=quic': {},
    'filter-addrs=ws,unknown': { a: [WS], c: [] },
    'filter-protocols=Transport-Bitswap': { a: [TCP, WS, QUIC] },
    'filter-protocols=unknown,transport-bitswap&filter-addrs=udp': { a: [QUIC], b: [QUIC] }
  }
  for (const [query, expected] of Object.entries(cases)) expect(await addresses(query), query).toEqual(expected)
  expect(await get('filter-protocols=transport-bitswap')).toMatchObject([{ Schema: 'peer', Protocols: ['transport-bitswap', 'other'] }])
})

it('gives 100 as JSON and more as lines, and the statuses and headers of the specification', async () => {
  const [{ url }, cid] = [await serveGateway({ node: net.nodes[1] }), await cidOf('popular')]
  const [peer] = await Promise.all(Array.from({ length: 105 }, async () => plant(cid, { addrs: ['/ip4/127.0.0.1/tcp/1'] })))
  const [json, lines] = [await send(url, `/routing/v1/providers/${cid.toString(base16)}`), await send(url, `/routing/v1/providers/${cid}`, { headers: LINES })]
  expect([JSON.parse(json.text).Providers.length, lines.text.trim().split('\n').map(line => JSON.parse(line).Schema)]).toEqual([100, Array(105).fill('peer')])
  expect(json.headers).toMatchObject({ 'content-type': 'application/json', vary: 'Accept', 'cache-control': 'public, max-age=15', 'last-modified': expect.any(String), 'access-control-allow-origin': '*' })
  expect(lines.headers['content-type']).toBe('application/x-ndjson')

  expect(await send(url, '/routing/v1/providers/bafkqaaa')).toMatchObject({ status: 200, text: '{"Providers":[]}\n' })
  expect(await send(url, `/routing/v1/peers/${peer}`)).toMatchObject({ status: 200, text: '{"Peers":[]}\n' })
  expect(await send(url, `/routing/v1/peers/${peer}`, { headers: LINES })).toMatchObject({ status: 200, text: '' })
  for (const path of ['providers/text', 'peers/text', 'peers/bafkqaaa', `peers/${cid}`, `providers/${cid}?filter-addrs=${'a,'.repeat(40)}`]) {
    expect(await send(url, `/routing/v1/${path}`), path).toMatchObject({ status: 422, code: 'ERR_UNPROCESSABLE' })
  }
  expect((await send(url, `/routing/v1/providers/${cid}`, { method: 'DELETE' })).status).toBe(501)
})

it('does not say that there is none while it cannot ask', async () => {
  const server = await startNode()
  const { url } = await serveGateway({ node: await startNode({ client: true, bootstrap: server.getMultiaddrs(), timeoutMs: 300 }) })
  await (server.services.drs as any).halt()
  for (const path of ['providers/bafkqaaa', `peers/${server.peerId}`]) {
    expect(await send(url, `/routing/v1/${path}`)).toMatchObject({ status: expect.toBeOneOf([503, 504]), headers: { 'cache-control': 'no-store' } })
  }
})
