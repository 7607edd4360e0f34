// Nodes that an app has put together itself, and servers that are no nodes at all.
import { once } from 'node:events'
import { createServer as createHttpServer } from 'node:http'
import { createServer } from 'node:net'
import { noise } from '@chainsafe/libp2p-noise'
import { circuitRelayServer, circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { identify } from '@libp2p/identify'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { onTestFinished } from 'vitest'
import { drs } from '../../src/index.js'
import type { DrsInit } from '../../src/index.js'
import type { RequestListener } from 'node:http'
import type { AddressInfo, Socket } from 'node:net'

/** libp2p's stock parts on a loopback port. `options` go on top. */
export async function startLibp2p (options: object) {
  const node = await createLibp2p({
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    ...options
  })
  onTestFinished(async () => { await node.stop() })
  return node as any
}

async function startRelayable (listen: string[], services) {
  return startLibp2p({
    addresses: { listen },
    transports: [tcp(), circuitRelayTransport()],
    connectionManager: { inboundConnectionThreshold: 256 },
    services: { identify: identify(), ping: ping(), ...services }
  })
}

export async function startEmbedded (init: DrsInit = {}, { listen = ['/ip4/127.0.0.1/tcp/0'], dht = {} } = {}) {
  const usual = { protocol: '/drs/kad/1.0.0', clientMode: false, peerInfoMapper: passthroughMapper, allowQueryWithZeroPeers: true }
  return startRelayable(listen, { dht: kadDHT({ ...usual, ...dht }), drs: drs(init) })
}

/** Resolves with the address to listen on, to be reached through it. */
export async function startRelay ({ isLimited }: { isLimited: boolean }) {
  const relay = await startRelayable(['/ip4/127.0.0.1/tcp/0'], { relay: circuitRelayServer({ reservations: { applyDefaultLimit: isLimited } }) })
  return `${relay.getMultiaddrs()[0]}/p2p-circuit`
}

/** By default it takes connections and says nothing, as a VPN or a bridge may. */
export async function startPlainServer (onSocket = (_socket: Socket): unknown => {}) {
  const sockets: Socket[] = []
  const server = createServer(socket => onSocket(sockets[sockets.push(socket.on('error', () => {})) - 1])).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const close = () => {
    server.close()
    for (const socket of sockets) socket.destroy()
  }
  onTestFinished(close)
  return { address: `/ip4/127.0.0.1/tcp/${(server.address() as AddressInfo).port}`, sockets, close }
}

export async function startHttpServer (onRequest?: RequestListener, wantedPort = 0) {
  const server = createHttpServer(onRequest).listen(wantedPort, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  const { port } = server.address() as AddressInfo
  return { server, port, url: `http://127.0.0.1:${port}` }
}

export async function closedAddress () {
  const { address, close } = await startPlainServer()
  close()
  return address
}

export const bare = (node): string => node.getMultiaddrs()[0].decapsulateCode(421).toString()
