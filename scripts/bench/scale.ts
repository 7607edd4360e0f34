// npm run bench:scale: hundreds of real nodes on libp2p's memory transport, under churn.
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { createNode } from 'libp2p-drs'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { memory } from '@libp2p/memory'
import { yamux } from '@libp2p/yamux'
import { figure, hardware, median, percentile, range, sum, table } from '../support/figures.js'
import { nearestFirst, positionOfKey } from '../support/placement.js'
import { Random } from '../support/random.js'
import { slowTime } from './slow-time.js'
import type { Counters, DrsNode } from 'libp2p-drs'

const { values: flags } = parseArgs({ options: { nodes: { type: 'string', default: '256' }, rounds: { type: 'string', default: '64' }, seed: { type: 'string', default: '1' } } })
const WRITES_A_ROUND = 40
const STRANGERS_A_ROUND = 2
const KEYS = 400
const REPLICAS = 8
// One for each first hex digit of a position.
const USERS = 16
// In real time.
const PATIENCE_MS = 30_000
const LOOKUP_COUNTERS = ['lookups', 'lookupHops', 'lookupRequests'] as const

// All nodes share one thread. Slowing time leaves each the spare time that it would have on a machine of its own.
slowTime(16)
const random = new Random(flags.seed)
const signer = await generateKeyPair('Ed25519')
const nodes: DrsNode[] = []
let joined = 0

async function join (): Promise<void> {
  const bootstrap = nodes.length === 0 ? [] : random.pick(nodes).getMultiaddrs()
  nodes.push(await createNode({ listen: [`/memory/${joined++}`], bootstrap, libp2p: { transports: [memory()], streamMuxers: [yamux({ enableKeepAlive: false })] } }))
}

const elapsed = (): string => `${figure(performance.now() / 1_000)} s`
const countersOf = (node: DrsNode): Counters => node.services.drs.status().counters

while (nodes.length < Number(flags.nodes)) {
  await join()
  if (nodes.length % 16 === 0) console.error(`${nodes.length} nodes after ${elapsed()}`)
}

// Users stay, so that their remembered regions grow stale. Each writes one part of the keyspace and reads another,
// since one that used all of it would soon know every node.
const users = random.some(nodes, USERS)
const userOf = (key: string, offset: number): DrsNode => users[(parseInt(positionOfKey(key)[0], 16) + offset) % USERS]
const founders = new Set(nodes)
const latest = new Map<string, number>()
const requests: Record<'warm' | 'cold', number[]> = { warm: [], cold: [] }
const lateMs: number[] = []
const lookups = { lookups: 0, lookupHops: 0, lookupRequests: 0 }
const outcomes = { writes: 0, failedWrites: 0, reads: 0, latestReads: 0, placedWrites: 0, newcomerCopies: 0, newcomersReached: 0 }

async function write (key: string): Promise<void> {
  const value = ++outcomes.writes
  await userOf(key, 0).services.drs.publish(key, value, { signer }).then(() => latest.set(key, value), () => outcomes.failedWrites++)
}

async function read (node: DrsNode, key: string): Promise<void> {
  const events: string[] = []
  const before = countersOf(node)
  const records = await node.services.drs.get(key, { onProgress: ({ type }) => events.push(type) }).catch(() => [])
  const after = countersOf(node)
  requests[events.includes('drs:lookup') ? 'cold' : 'warm'].push(after.requestsSent + after.lookupRequests - before.requestsSent - before.lookupRequests)
  outcomes.reads++
  outcomes.latestReads += Number((records[0]?.value as number) >= (latest.get(key) ?? 0))
}

/** Whether the key's true replicas, newcomers among them, have its last write. */
async function checkPlacement (key: string): Promise<void> {
  const replicas = nearestFirst(key, nodes).slice(0, REPLICAS)
  const look = async (): Promise<boolean[]> => Promise.all(replicas.map(async node => (await node.services.drs.resolve(key, { local: true }))?.value === latest.get(key)))
  const holds = await look()
  const newcomers = holds.filter((_, index) => !founders.has(replicas[index]))
  outcomes.placedWrites += Number(holds.every(Boolean))
  outcomes.newcomerCopies += newcomers.length
  outcomes.newcomersReached += newcomers.filter(Boolean).length
  if (holds.every(Boolean)) return
  const start = performance.now()
  while (performance.now() - start < PATIENCE_MS && (await look()).includes(false)) await sleep(10)
  lateMs.push((await look()).includes(false) ? Infinity : performance.now() - start)
  console.error(`${key} reached its last replica ${figure(lateMs[lateMs.length - 1])} ms late`)
}

const others = (): DrsNode[] => nodes.filter(node => !users.includes(node))
const countLookups = (node: DrsNode, sign: number): void => LOOKUP_COUNTERS.forEach(counter => { lookups[counter] += sign * countersOf(node)[counter] })
const churnStart = Date.now()
nodes.forEach(node => countLookups(node, -1))

for (const round of range(Number(flags.rounds))) {
  const leaver = random.pick(others())
  countLookups(leaver, 1)
  nodes.splice(nodes.indexOf(leaver), 1)
  await leaver.stop()
  await join()

  for (let count = 0; count < WRITES_A_ROUND; count++) {
    const key = `key ${random.below(KEYS)}`
    await write(key)
    for (const written of [key, random.pick([...latest.keys()])]) await read(userOf(written, 1), written)
    await checkPlacement(key)
  }
  for (const stranger of random.some(others(), STRANGERS_A_ROUND)) await read(stranger, random.pick([...latest.keys()]))
  console.error(`Round ${round + 1} after ${elapsed()}: ${JSON.stringify(outcomes)}`)
}
nodes.forEach(node => countLookups(node, 1))

const spread = (numbers: number[]): string => `median ${median(numbers)}, most ${Math.max(...numbers)}`
const costOf = (counts: number[]): string => `mean ${figure(sum(counts) / counts.length)}, p99 ${percentile(counts, 0.99)}, over ${counts.length} reads`
const live = new Set(nodes.map(({ peerId }) => peerId.toString()))
const heardOf = await Promise.all(nodes.map(async node => (await node.peerStore.all()).filter(({ id }) => live.has(id.toString()) && !id.equals(node.peerId)).length))
console.log(`${hardware()}; ${nodes.length} nodes; ${flags.rounds} replaced in ${figure((Date.now() - churnStart) / 1_000)} s of their time\n`)
console.log(table(['', 'Measured'], [
  ['reads that found the latest write', `${outcomes.latestReads} of ${outcomes.reads}`],
  ['writes that failed', `${outcomes.failedWrites} of ${outcomes.writes}`],
  [`writes on all of their true ${REPLICAS} nearest, two reads later`, `${outcomes.placedWrites} of ${outcomes.writes}`],
  ['the rest, once waited for', `${lateMs.filter(Number.isFinite).length} of ${lateMs.length}`],
  ['copies due on nodes that joined later, and made', `${outcomes.newcomersReached} of ${outcomes.newcomerCopies}`],
  ['requests sent during a warm read', costOf(requests.warm)],
  ['requests sent during a cold read', costOf(requests.cold)],
  ['hops and requests of a lookup', `${figure(lookups.lookupHops / lookups.lookups)} and ${figure(lookups.lookupRequests / lookups.lookups)}, over ${lookups.lookups} lookups`],
  ['live nodes that a node has heard of', spread(heardOf)],
  ['peers that a node has spoken to', spread(nodes.map(node => node.services.drs.status().peers))],
  ['connections of a node', spread(nodes.map(node => node.getConnections().length))]
]))
await Promise.all(nodes.map(async node => node.stop()))
