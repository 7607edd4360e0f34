// npm run bench:key: reading one key with 10,000 signers, and how soon a watcher hears of a change. The replicas are daemons.
import { ok } from 'node:assert'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createNode, createRecord } from 'libp2p-drs'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { BlockSet } from '../../dist/record/bundle.js'
import { verifyEd25519 } from '../../dist/record/ed25519.js'
import { readEnvelope, signedMessage } from '../../dist/record/signature.js'
import { startDaemon } from '../../test/support/daemon.js'
import { figure, hardware, median, percentile, range, timeEach, timeMs } from '../support/figures.js'
import { eventually } from '../support/trial.js'
import type { Daemon } from '../../test/support/daemon.js'
import type { Drs, DrsNode } from 'libp2p-drs'

const SIGNERS = 10_000
const REPLICAS = 8
const READERS = 5
const KEY = 'crowded'

const directory = await mkdtemp(join(tmpdir(), 'drs-bench-'))
const daemons: Daemon[] = []
const clients: DrsNode[] = []

async function newClient (): Promise<Drs> {
  const node = await createNode({ listen: [], bootstrap: daemons.map(({ addresses }) => addresses[0]), timeoutMs: 120_000 })
  clients.push(node)
  await node.services.drs.get('warm-up')
  return node.services.drs
}

try {
  console.log(hardware())
  for (const index of range(REPLICAS)) daemons.push(await startDaemon(join(directory, `${index}`), daemons.slice(0, 1).flatMap(({ addresses }) => ['--bootstrap', addresses[0]])))
  const [writer, watcher] = [await newClient(), await newClient()]
  const events = watcher.watch('watched')[Symbol.asyncIterator]()
  const delays = []
  for (const index of range(300)) {
    const start = performance.now()
    const [heardAt] = await Promise.all([events.next().then(() => performance.now()), writer.publish('watched', index)])
    delays.push(heardAt - start)
  }
  await events.return?.()
  console.log(`From the call of publish to the watcher's event: p50 ${figure(median(delays))} ms, p95 ${figure(percentile(delays, 0.95))} ms`)

  const bundles = await Promise.all(range(SIGNERS).map(async () => createRecord(await generateKeyPair('Ed25519'), { key: KEY, value: new Uint8Array(256) })))
  await timeEach(SIGNERS, 64, async index => writer.put(KEY, bundles[index], { keep: false }))
  await eventually(async () => ok((await Promise.all(daemons.map(async daemon => (await daemon.drs(['status', '--json'])).lines()[0]))).every(({ records }) => records > SIGNERS)))
  const envelopes = bundles.map(bundle => BlockSet.fromBundle(bundle)).map(blocks => readEnvelope(blocks, blocks.root, 'Record'))

  // Each reader is new to the key, so that it has verified nothing yet.
  const [reads, checks]: number[][] = [[], []]
  while (reads.length < READERS) {
    const reader = await newClient()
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
  await Promise.all([...clients, ...daemons].map(async node => node.stop()))
  await rm(directory, { recursive: true, force: true })
}
