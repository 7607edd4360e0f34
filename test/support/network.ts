import { createHash } from 'node:crypto'
import * as dagCbor from '@ipld/dag-cbor'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { lpStream } from '@libp2p/utils'
import { multiaddr } from '@multiformats/multiaddr'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { toKey } from '../../src/index.js'
import { createTestnet } from '../../src/node/testnet.js'
import { Flag, OWN } from '../../src/store/layout.js'
import { startNode } from './fixtures.js'
import { settled } from './zones.js'
import type { Drs, DrsNode } from '../../src/index.js'
import type { TestnetOptions } from '../../src/node/testnet.js'
import type { Runtime } from '../../src/service/runtime.js'

/** One testnet for all the tests of a file or suite. */
export function sharedTestnet (options: TestnetOptions) {
  const shared = { nodes: [] as DrsNode[], stores: [] as Drs[] }
  let testnet
  beforeAll(async () => {
    testnet = await createTestnet(options)
    await settled(testnet.nodes)
    shared.nodes.push(...testnet.nodes)
    shared.stores.push(...testnet.nodes.map(node => node.services.drs))
  })
  afterAll(async () => testnet?.stop())
  return shared
}

export const runtimeOf = (node: DrsNode): Runtime => (node.services.drs as any).runtime
export const countersOf = (node: DrsNode) => node.services.drs.status().counters
export const warningsOf = (node: DrsNode) => node.services.drs.status().warnings.map(({ code }) => code)

const positionOf = (bytes: Uint8Array) => BigInt(`0x${createHash('sha256').update(bytes).digest('hex')}`)

/** The running nodes, nearest to the key first, worked out with none of the package's keyspace code. */
export function byDistance (nodes: DrsNode[], key) {
  const distance = (node: DrsNode) => positionOf(node.peerId.toMultihash().bytes) ^ positionOf(toKey(key).bytes)
  return nodes.filter(node => node.status === 'started').sort((a, b) => distance(a) < distance(b) ? -1 : 1)
}

/** An identity whose position has just these first few bits in common with the key's. */
export async function identitySharing (bits: number, key) {
  for (;;) {
    const privateKey = await generateKeyPair('Ed25519')
    const distance = positionOf(peerIdFromPrivateKey(privateKey).toMultihash().bytes) ^ positionOf(toKey(key).bytes)
    if (distance >> BigInt(255 - bits) === 1n) return privateKey
  }
}

/** The values that each node holds under the key. */
export async function heldBy (nodes: DrsNode[], key) {
  return Promise.all(nodes.map(async node => (await node.services.drs.get(key, { local: true })).map(({ value }) => value)))
}

/** Stores a bundle on these nodes alone, as if the others had missed the write. */
export async function plant (nodes: DrsNode | DrsNode[], bundle) {
  const parts = [nodes].flat().map(node => runtimeOf(node).parts)
  const record = await parts[0].verifier.verifyBundle(bundle, parts[0].clock.now())
  await Promise.all(parts.map(async ({ store }) => store.put({ record, source: OWN, flags: Flag.replica })))
}

/** Until the test ends, `node` answers `op` with `answer`, which is given the honest handler's call. */
export function misbehave (node: DrsNode, op: string, answer: (request: any, honest: () => Promise<any>) => any) {
  const { routes } = runtimeOf(node).network.dispatcher
  const handler: any = routes.get(op)
  routes.set(op, { ...handler, answer: async (request, ...rest) => answer(request, async () => handler.answer(request, ...rest)) })
  const restore = () => { routes.set(op, handler) }
  onTestFinished(restore)
  return restore
}

export const never = async () => new Promise<never>(() => {})

/** A stream to `target` on which a test can say anything. */
export async function rawStream (target: DrsNode | string, from?: DrsNode) {
  from ??= await startNode({ listen: [] })
  const address = typeof target === 'string' ? multiaddr(target) : target.getMultiaddrs()
  const stream = await from.dialProtocol(address, '/drs/records/1.0.0')
  const closed = new Promise(resolve => stream.addEventListener('close', resolve))
  let frames
  const framed = () => frames ??= lpStream(stream, { maxBufferSize: Infinity })
  return {
    from,
    stream,
    closed,
    /** Sends one frame, and returns the replies in the order of the requests. */
    async ask (...requests: object[]) {
      await framed().write(dagCbor.encode(requests.map((request, n) => ({ n, ...request }))))
      const replies: any[] = []
      while (replies.length < requests.length) replies.push(...dagCbor.decode<any[]>((await framed().read()).subarray()).filter(({ n }) => n != null))
      return replies.sort((a, b) => a.n - b.n)
    }
  }
}
