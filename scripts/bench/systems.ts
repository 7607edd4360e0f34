// The systems under test, each behind one interface. Ours is the built package, as users get it.
import { randomBytes } from 'node:crypto'
import { createRequire } from 'node:module'
import { Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { toKey } from 'libp2p-drs'
import { createTestnet } from 'libp2p-drs/testnet'
import { noise } from '@chainsafe/libp2p-noise'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { identify } from '@libp2p/identify'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createIPNSRecord, marshalIPNSRecord, multihashToIPNSRoutingKey } from 'ipns'
import { ipnsSelector } from 'ipns/selector'
import { ipnsValidator } from 'ipns/validator'
import { createLibp2p } from 'libp2p'
import { range, sum } from '../support/figures.js'
import { nearestFirst } from '../support/placement.js'
import type { Libp2p } from '@libp2p/interface'
import type { KadDHT } from '@libp2p/kad-dht'

export const NODES = 32
const VALUE_BYTES = 256

export type Forgotten = 'regions' | 'peers'

export interface System<Key = unknown> {
  /** Where a newcomer joins. */
  entrance: string
  /** Not timed. */
  newKey(): Promise<Key> | Key
  /** Signs and writes, on one node. It has missed if it rejects, or resolves with false. */
  put(key: Key): Promise<unknown>
  /** Reads on another, and resolves with whether it found the value. */
  get(key: Key): Promise<boolean>
  /** Resolves once the copies that outlast an acknowledgement are made. */
  settle?(): Promise<void>
  /** Makes every region unknown. With `peers`, the next operation cannot go by the peers that it knows either. */
  forget?(what: Forgotten): Promise<void>
  /** Requests sent so far by the two nodes. */
  requests(): number
  stop(): Promise<unknown>
}

/** No user can make a node forget a region, so a cold run has to reach in. */
interface Insides {
  runtime: {
    network: {
      lookups: { running: number, regions: { clear(): void }, knowsNeighboursOf?(): boolean }
      router: { goesByHints?(): boolean }
    }
  }
}

/** Half of the round trip is added to everything that this process sends to a socket. */
export const link = { roundTripMs: 0 }

let delayed = 0
let heldMs = 0

function delayCalls (prototype: Record<string, (...args: unknown[]) => unknown>, method: string, applies = (_socket: Socket): boolean => true): void {
  const original = prototype[method]
  prototype[method] = function (this: Socket, ...args) {
    // Nothing may overtake what is still held back.
    if ((link.roundTripMs === 0 && delayed === 0) || !applies(this)) return original.apply(this, args)
    delayed++
    if (link.roundTripMs > 0) heldMs = link.roundTripMs / 2
    setTimeout(() => {
      delayed--
      original.apply(this, args)
    }, heldMs)
    return true
  }
}

delayCalls(Socket.prototype as never, 'write', socket => socket.remotePort != null)

/** Random hex can happen to spell a multihash. Such a key lies elsewhere, and `settle` would wait for the wrong copies. */
function newTextKey (): string {
  const key = randomBytes(16).toString('hex')
  return toKey(key).size === 32 ? key : newTextKey()
}

export async function drs (replicas: number, directory: string): Promise<System<string>> {
  const { nodes, stop } = await createTestnet({ size: NODES, replicas, directory })
  const [writer, reader] = [nodes[1].services.drs, nodes[NODES - 1].services.drs]
  const value = randomBytes(VALUE_BYTES)
  const heldElsewhere = (): number => sum(nodes.filter(node => node !== nodes[1]).map(node => node.services.drs.status().records))
  let expected = 0
  return {
    entrance: nodes[0].getMultiaddrs()[0].toString(),
    newKey () {
      const key = newTextKey()
      expected += nearestFirst(key, nodes).slice(0, replicas).filter(node => node !== nodes[1]).length
      return key
    },
    put: async key => writer.publish(key, value),
    get: async key => (await reader.get(key)).length === 1,
    async settle () {
      while (heldElsewhere() < expected) await new Promise(resolve => setTimeout(resolve, 2))
    },
    async forget (what) {
      for (const store of [writer, reader]) {
        const { lookups, router } = (store as unknown as Insides).runtime.network
        // The last lookup goes on after its operation, and would teach the region again.
        while (lookups.running > 0) await nextTurn()
        lookups.regions.clear()
        delete lookups.knowsNeighboursOf
        delete router.goesByHints
        if (what === 'peers') lookups.knowsNeighboursOf = router.goesByHints = () => false
      }
    },
    requests: () => sum([writer, reader].map(store => store.status().counters).map(({ requestsSent, lookupRequests }) => requestsSent + lookupRequests)),
    stop
  }
}

export async function hyperdht (): Promise<System> {
  const require = createRequire(import.meta.url)
  const testnet = await require('hyperdht/testnet')(NODES)
  const [writer, reader] = [testnet.nodes[1], testnet.nodes[NODES - 1]]
  const value = randomBytes(VALUE_BYTES)
  delayCalls(Object.getPrototypeOf(writer.io.serverSocket), 'trySend')
  return {
    entrance: `127.0.0.1:${testnet.bootstrap[0].port}`,
    newKey: () => require('hyperdht').keyPair(),
    put: async pair => writer.mutablePut(pair, value),
    get: async pair => await reader.mutableGet((pair as { publicKey: Buffer }).publicKey, { latest: true }) != null,
    requests: () => writer.io.stats.requests.total + reader.io.stats.requests.total,
    stop: async () => testnet.destroy()
  }
}

/** Each is connected to every other. */
export async function kadDhtNodes (): Promise<Array<Libp2p<{ dht: KadDHT }>>> {
  const nodes = await Promise.all(range(NODES).map(async () => createLibp2p({
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    // Only what it takes to run on loopback, and to stay quiet while another system is measured.
    connectionManager: { inboundConnectionThreshold: 256, maxIncomingPendingConnections: 256 },
    connectionMonitor: { enabled: false },
    services: {
      identify: identify(),
      ping: ping(),
      dht: kadDHT({ protocol: '/bench/kad/1.0.0', clientMode: false, peerInfoMapper: passthroughMapper, querySelfInterval: 3_600_000, validators: { ipns: ipnsValidator }, selectors: { ipns: ipnsSelector } })
    }
  })))
  for (const [index, node] of nodes.entries()) {
    for (const other of nodes.slice(0, index)) await node.dial(other.getMultiaddrs())
  }
  return nodes
}

export async function kadDht (): Promise<System<Awaited<ReturnType<typeof generateKeyPair>>>> {
  const nodes = await kadDhtNodes()
  const path = `/ipfs/bafkqaaa/${'x'.repeat(VALUE_BYTES - 15)}`
  let requests = 0
  const count = async (events: AsyncIterable<{ name: string }>, wanted: string): Promise<boolean> => {
    let isFound = false
    for await (const { name } of events) {
      requests += Number(name === 'SEND_QUERY')
      isFound ||= name === wanted
    }
    return isFound
  }
  return {
    entrance: nodes[0].getMultiaddrs()[0].toString(),
    newKey: async () => generateKeyPair('Ed25519'),
    async put (key) {
      const record = marshalIPNSRecord(await createIPNSRecord(key, path, 1n, 3_600_000, { v1Compatible: false }))
      return count(nodes[1].services.dht.put(multihashToIPNSRoutingKey(key.publicKey.toMultihash() as never), record), 'PEER_RESPONSE')
    },
    get: async key => count(nodes[NODES - 1].services.dht.get(multihashToIPNSRoutingKey(key.publicKey.toMultihash() as never)), 'VALUE'),
    requests: () => requests,
    stop: async () => Promise.all(nodes.map(async node => node.stop()))
  }
}
