// Each of these cleans up when the test that called it ends.
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { onTestFinished, vi } from 'vitest'
import { createNode, toKey } from '../../src/index.js'
import { createTestnet } from '../../src/node/testnet.js'
import type { NodeOptions } from '../../src/index.js'
import type { TestnetOptions } from '../../src/node/testnet.js'

export async function tempDirectory () {
  const directory = await mkdtemp(join(tmpdir(), 'drs-test-'))
  onTestFinished(async () => rm(directory, { recursive: true, force: true, maxRetries: 3 }))
  return directory
}

export async function startNode (options?: NodeOptions) {
  const node = await createNode(options)
  onTestFinished(async () => { await node.stop() })
  return node
}

/** Each pair of nodes costs a handshake, so keep `size` small and lower `replicas` to get non-holders. */
export async function startTestnet (options: TestnetOptions) {
  const testnet = await createTestnet(options)
  onTestFinished(testnet.stop)
  return { ...testnet, stores: testnet.nodes.map(node => node.services.drs) }
}

export async function newSigner (type: 'Ed25519' | 'secp256k1' | 'RSA' = 'Ed25519') {
  const key = await generateKeyPair(type, 2048)
  return { key, id: peerIdFromPrivateKey(key) }
}

export async function all<T> (items: AsyncIterable<T>) {
  const found: T[] = []
  for await (const item of items) found.push(item)
  return found
}

export const valuesOf = (records: Array<{ value: unknown }>) => records.map(({ value }) => value)

/** Whether a request is about `key`. On a shared testnet, earlier tests' writes may still be on their way. */
export const isAbout = (request, key: string) => Buffer.from(request.key).equals(toKey(key).bytes)

/** For `rejects.toMatchObject`. */
export const coded = (code: string) => ({ code })

export function spyOnWarnings () {
  const emit = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  onTestFinished(() => emit.mockRestore())
  return () => emit.mock.calls.map(([message]) => message)
}
