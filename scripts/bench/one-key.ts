// npm run bench:key: reading one key with 10,000 signers, and how soon a watcher hears of a change. The replicas are daemons.
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { BlockSet } from '../../dist/record/bundle.js'
import { verifyEd25519 } from '../../dist/record/ed25519.js'
import { readEnvelope, signedMessage } from '../../dist/record/signature.js'
import { figure, hardware, median, percentile, range, timeMs } from '../support/figures.js'
import { CrowdedKey, SIGNERS } from './crowded-key.js'

const REPLICAS = 8
const READERS = 5

const directory = await mkdtemp(join(tmpdir(), 'drs-bench-'))
const key = new CrowdedKey()

try {
  console.log(hardware())
  await key.start(directory, REPLICAS)
  const [writer, watcher] = [await key.newClient(), await key.newClient()]
  const events = watcher.watch('watched')[Symbol.asyncIterator]()
  const delays = []
  for (const index of range(300)) {
    const start = performance.now()
    const [heardAt] = await Promise.all([events.next().then(() => performance.now()), writer.publish('watched', index)])
    delays.push(heardAt - start)
  }
  await events.return?.()
  console.log(`From the call of publish to the watcher's event: p50 ${figure(median(delays))} ms, p95 ${figure(percentile(delays, 0.95))} ms`)

  const bundles = await key.fill(writer)
  const envelopes = bundles.map(bundle => BlockSet.fromBundle(bundle)).map(blocks => readEnvelope(blocks, blocks.root, 'Record'))

  // Each reader is new to the key, so that it has verified nothing yet.
  const [reads, checks]: number[][] = [[], []]
  while (reads.length < READERS) {
    const reader = await key.newClient()
    checks.push(await timeMs(async () => {
      if (!envelopes.every(({ signature, signee, publicKey, publicKeyHash }) => verifyEd25519(signature, signedMessage('record', publicKeyHash, signee), publicKey.bytes))) throw new Error('A signature is wrong')
    }))
    reads.push(await timeMs(async () => key.read(reader)))
  }
  console.log(`${SIGNERS} signers: read in ${figure(median(reads))} ms, signatures alone ${figure(median(checks))} ms, ratio ${figure(median(reads) / median(checks))}`)
} finally {
  await key.stop()
  await rm(directory, { recursive: true, force: true })
}
