import { webSockets } from '@libp2p/websockets'
import { defaultLogger } from '@libp2p/logger'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, it } from 'vitest'
import { isWebSocket } from '../../src/node/web-sockets.js'
import { newSigner, startNode, valuesOf } from '../support/fixtures.js'

it('takes the same addresses as the transport that it stands in for', async () => {
  const { id } = await newSigner()
  const hosts = ['/ip4/127.0.0.1', '/ip6/::1', '/ip6zone/lo/ip6/::1', '/dns/a.test', '/dns4/a.test', '/dnsaddr/a.test']
  const ports = ['', '/tcp/1', '/udp/1', '/udp/1/quic-v1']
  const ends = ['', '/ws', '/wss', '/tls/ws', '/tls/sni/a.test/ws', '/tls', '/http', '/ws/http-path/a', `/ws/p2p/${id}`, `/ws/p2p/${id}/p2p-circuit`]
  const addresses = hosts.flatMap(host => ports.flatMap(port => ends.map(end => multiaddr(host + port + end))))
  const real = webSockets()({ logger: defaultLogger() } as any)
  expect(addresses.filter(isWebSocket).map(String)).toEqual(real.dialFilter(addresses).map(String))
})

it('dials a WebSocket from a node that listens on none', async () => {
  const server = await startNode({ listen: ['/ip4/127.0.0.1/tcp/0/ws'] })
  await server.services.drs.publish('k', 'v')
  const client = await startNode({ client: true, bootstrap: server.getMultiaddrs() })
  expect(valuesOf(await client.services.drs.get('k'))).toEqual(['v'])
})
