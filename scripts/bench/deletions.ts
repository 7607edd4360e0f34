// npm run bench:deletions: one key through a day of registrations and deletions with fresh ids, on a clock that is moved.
import { equal, ok } from 'node:assert'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { createNode } from 'libp2p-drs'
import { createTestnet } from 'libp2p-drs/testnet'
import { DAY, TestClock } from '../../test/support/clock.js'
import { figure, hardware, median, range, sum, table, timeMs } from '../support/figures.js'

const REGISTRATIONS = 100_000
const A_ROUND = 80
const INSTANCES = 10
const READS = 500
const MAX_RATIO = 2

const clock = new TestClock()
const directory = await mkdtemp(join(tmpdir(), 'drs-bench-'))
let testnet = await createTestnet({ size: 3, directory, clock })
const client = await createNode({ client: true, bootstrap: testnet.nodes[0].getMultiaddrs(), clock })
try {
  const [writer, reader] = [testnet.nodes[0].services.drs, client.services.drs]
  const liveThroughDay = async (key: string): Promise<unknown> =>
    Promise.all(range(INSTANCES).map(async index => writer.publish(key, { port: index }, { id: `stays-${index}` })))
  await Promise.all(['busy', 'fresh'].map(liveThroughDay))
  const watched = new Set<string>()
  const watching = (async () => {
    for await (const { type, record } of reader.watch('busy')) watched[type === 'add' ? 'add' : 'delete'](record.id)
  })()

  for (let done = 0; done < REGISTRATIONS; done += A_ROUND) {
    const ids = range(A_ROUND).map(index => `pod-${done + index}`)
    await Promise.all(ids.map(async id => writer.publish('busy', { port: 80 }, { id })))
    await Promise.all(ids.map(async id => writer.delete('busy', { id })))
    // Only the date moves, or each round would time out the requests that are on their way.
    clock.shift(DAY * A_ROUND / REGISTRATIONS)
  }
  while (watched.size !== INSTANCES) await reader.get('busy')

  const read = async (key: string): Promise<void> => equal((await reader.get(key)).length, INSTANCES)
  const costOf = async (key: string): Promise<number[]> => {
    const before = reader.status().counters.bytesReceived
    const ms = await timeMs(async () => read(key))
    return [ms, reader.status().counters.bytesReceived - before]
  }
  // The keys take turns, since reads go on getting quicker while the engine optimises. The first half is a warm-up.
  const costs: Record<'fresh' | 'busy', number[][]> = { fresh: [], busy: [] }
  while (costs.busy.length < 2 * READS) {
    for (const key of ['fresh', 'busy'] as const) costs[key].push(await costOf(key))
  }
  const summaryOf = (samples: number[][]): number[] =>
    [median(samples.map(([ms]) => ms)), sum(samples.map(([, bytes]) => bytes)) / samples.length]
  const [fresh, busy] = [summaryOf(costs.fresh.slice(READS)), summaryOf(costs.busy.slice(READS))]
  await client.stop()
  await watching
  await testnet.stop()
  testnet = await createTestnet({ size: 3, directory, clock })
  const firstMs = await timeMs(async () => equal((await testnet.nodes[0].services.drs.get('busy')).length, INSTANCES))

  console.log(`${hardware()}\n`)
  const rows = ['get p50, ms', 'bytes received'].map((name, row) => [name, fresh[row], busy[row], busy[row] / fresh[row]])
  console.log(table(['', 'A fresh key', `After ${figure(REGISTRATIONS)} deletions`, 'Ratio'], rows))
  console.log(`\nThe first get after all replicas restarted took ${figure(firstMs)} ms.`)
  ok(busy.every((cost, row) => cost <= MAX_RATIO * fresh[row]), `A read costs over ${MAX_RATIO} times a fresh key's`)
} finally {
  await client.stop()
  await testnet.stop()
  await rm(directory, { recursive: true, force: true })
}
