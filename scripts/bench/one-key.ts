// npm run bench:key: reading one key with 10,000 signers, and how soon a watcher hears of a change.
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createRecord } from 'libp2p-drs'
import { createTestnet } from 'libp2p-drs/testnet'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { BlockSet } from '../../dist/record/bundle.js'
import { verifyEd25519 } from '../../dist/record/ed25519.js'
import { readEnvelope, signedMessage } from '../../dist/record/signature.js'
import { figure, hardware, median, percentile, range, timeEach, timeMs } from '../support/figures.js'
import { nearestFirst } from '../support/placement.js'

const SIGNERS = 10_000
const READERS = 5
const KEY = 'crowded'

const directory = await mkdtemp(join(tmpdir(), 'drs-bench-'))
const { nodes, stop } = await createTestnet({ size: 8 + READERS, directory, timeoutMs: 120_000 })
try {
  console.log(hardware())
  const stores = nearestFirst(KEY, nodes).map(node => node.services.drs)
  const [writer, watcher] = nearestFirst('watched', nodes).slice(-2).map(node => node.services.drs)
  const events = watcher.watch('watched')[Symbol.asyncIterator]()
  const delays = await timeEach(300, 1, async index => {
    const written = writer.publish('watched', index)
    await events.next()
    void written.catch(() => {})
  })
  await events.return?.()
  console.log(`From the call of publish to the watcher's event: p50 ${figure(median(delays))} ms, p95 ${figure(percentile(delays, 0.95))} ms`)

  const bundles = await Promise.all(range(SIGNERS).map(async () => createRecord(await generateKeyPair('Ed25519'), { key: KEY, value: new Uint8Array(256) })))
  await timeEach(SIGNERS, 64, async index => stores[index % 8].put(KEY, bundles[index]))
  const envelopes = bundles.map(bundle => BlockSet.fromBundle(bundle)).map(blocks => readEnvelope(blocks, blocks.root, 'Record'))

  // Each reader is new to the key, so that it has verified nothing yet.
  const [reads, checks]: number[][] = [[], []]
  for (const reader of stores.slice(8)) {
    checks.push(await timeMs(async () => {
      if (!envelopes.every(({ signature, signee, publicKey, publicKeyHash }) => verifyEd25519(signature, signedMessage('record', publicKeyHash, signee), publicKey.bytes))) throw new Error('A signature is wrong')
    }))
    reads.push(await timeMs(async () => {
      const { length } = await reader.get(KEY)
      if (length !== SIGNERS) throw new Error(`The read gave ${length} records`)
    }))
  }
  console.log(`${SIGNERS} signers: read in ${figure(median(reads))} ms, signatures alone ${figure(median(checks))} ms, ratio ${figure(median(reads) / median(checks))}`)
} finally {
  await stop()
  await rm(directory, { recursive: true, force: true })
}
