import { once } from 'node:events'
import { createServer } from 'node:net'
import { webSockets } from '@libp2p/websockets'
import { defaultLogger } from '@libp2p/logger'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, it, onTestFinished } from 'vitest'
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

it('survives the failure of a WebSocket whose dial has been given up', async () => {
  const server = createServer().listen(0, '127.0.0.1')
  onTestFinished(() => void server.close())
  await once(server, 'listening')
  const dialling = new AbortController()
  const address = multiaddr(`/ip4/127.0.0.1/tcp/${(server.address() as any).port}/ws`)
  const node = await startNode({ listen: [] })
  const transport = (node as any).components.transportManager.dialTransportForMultiaddr(address)
  const dial = transport.dial(address, { signal: dialling.signal })
  const [socket] = await once(server, 'connection')
  await once(socket, 'data')
  dialling.abort()
  await expect(dial).rejects.toThrow('Could not connect')

  // An error that nobody listens for would fail the run.
  socket.end('HTTP/1.1 400 Bad Request\r\n\r\n')
  await new Promise(resolve => socket.on('error', () => {}).on('close', resolve))
})
