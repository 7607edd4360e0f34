// npm run bench:scale: hundreds of real nodes on libp2p's memory transport, under churn.
import { parseArgs } from 'node:util'
import { createNode } from 'libp2p-drs'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { memory } from '@libp2p/memory'
import { yamux } from '@libp2p/yamux'
import { figure, hardware, median, percentile, range, sum, table } from '../support/figures.js'
import { nearestFirst } from '../support/placement.js'
import { Random } from '../support/random.js'
import type { Clock, Counters, DrsNode } from 'libp2p-drs'

const { values: flags } = parseArgs({ options: { nodes: { type: 'string', default: '256' }, rounds: { type: 'string', default: '50' }, seed: { type: 'string', default: '1' } } })
const OPERATIONS_A_ROUND = 40
const KEYS = 400
const USERS = 8
// All nodes share one thread. Slowing their clock leaves each the spare time that it would have on a machine of its own.
const SLOWDOWN = 8

const started = Date.now()
const clock: Clock = {
  now: () => Math.floor(started + (Date.now() - started) / SLOWDOWN),
  after (delayMs, callback) {
    const timer = setTimeout(callback, Math.min(delayMs * SLOWDOWN, 2 ** 31 - 1))
    return () => clearTimeout(timer)
  }
}
const random = new Random(flags.seed)
const signer = await generateKeyPair('Ed25519')
const nodes: DrsNode[] = []
let joined = 0

async function join (): Promise<void> {
  const bootstrap = nodes.length === 0 ? [] : random.pick(nodes).getMultiaddrs()
  nodes.push(await createNode({ listen: [`/memory/${joined++}`], bootstrap, clock, libp2p: { transports: [memory()], streamMuxers: [yamux({ enableKeepAlive: false })] } }))
}

const countersOf = (node: DrsNode): Counters => node.services.drs.status().counters
const total = (some: DrsNode[], counter: keyof Counters): number => sum(some.map(node => countersOf(node)[counter]))

while (nodes.length < Number(flags.nodes)) {
  await join()
  if (nodes.length % 16 === 0) console.error(`${nodes.length} nodes after ${figure((Date.now() - started) / 1_000)} s`)
}

// These stay, so that their remembered regions grow stale as others come and go.
const users = random.some(nodes, USERS)
const before = Object.fromEntries((['lookups', 'lookupHops', 'lookupRequests'] as const).map(counter => [counter, total(users, counter)]))
const latest = new Map<string, number>()
const requests: Record<'warm' | 'cold', number[]> = { warm: [], cold: [] }
const outcomes = { writes: 0, failedWrites: 0, reads: 0, latestReads: 0, placedWrites: 0, newcomerWrites: 0, newcomersReached: 0 }
const founders = new Set(nodes)

/** Counts the replicas that an operation asks, and whether it had to look its key up. */
async function observed<Result> (operation: (onProgress: (event: { type: string }) => void) => Promise<Result>): Promise<Result | undefined> {
  const events: string[] = []
  const result = await operation(({ type }) => events.push(type)).catch(() => undefined)
  if (Array.isArray(result)) requests[events.includes('drs:lookup') ? 'cold' : 'warm'].push(events.filter(type => type.startsWith('drs:replica')).length)
  return result
}

for (const round of range(Number(flags.rounds))) {
  const leaver = random.pick(nodes.filter(node => !users.includes(node)))
  nodes.splice(nodes.indexOf(leaver), 1)
  await leaver.stop()
  await join()

  for (let count = 0; count < OPERATIONS_A_ROUND; count++) {
    const [key, value] = [`key ${random.below(KEYS)}`, ++outcomes.writes]
    if (await observed(async onProgress => random.pick(users).services.drs.publish(key, value, { signer, onProgress })) == null) outcomes.failedWrites++
    else latest.set(key, value)

    for (const read of [key, random.pick([...latest.keys()])]) {
      const records = await observed(async onProgress => random.pick(users).services.drs.get(read, { onProgress }))
      outcomes.reads++
      outcomes.latestReads += Number((records?.[0]?.value as number) >= (latest.get(read) ?? 0))
    }
    const replicas = nearestFirst(key, nodes).slice(0, 8)
    const holds = await Promise.all(replicas.map(async node => (await node.services.drs.resolve(key, { local: true }))?.value === value))
    const newcomers = holds.filter((_, index) => !founders.has(replicas[index]))
    outcomes.placedWrites += Number(holds.every(Boolean))
    outcomes.newcomerWrites += newcomers.length
    outcomes.newcomersReached += newcomers.filter(Boolean).length
  }
  if (round % 10 === 9) console.error(`Round ${round + 1} after ${figure((Date.now() - started) / 1_000)} s`)
}

const since = (counter: 'lookups' | 'lookupHops' | 'lookupRequests'): number => total(users, counter) - before[counter]
const spread = (numbers: number[]): string => `median ${median(numbers)}, most ${Math.max(...numbers)}`
const others = nodes.filter(node => !users.includes(node))
const peersOf = (node: DrsNode): number => node.services.drs.status().peers
console.log(`${hardware()}; ${nodes.length} nodes; ${flags.rounds} replaced; ${figure((clock.now() - started) / 1_000)} s on their clock\n`)
console.log(table(['', 'Measured'], [
  ['reads that found the latest write', `${outcomes.latestReads} of ${outcomes.reads}`],
  ['writes that failed', `${outcomes.failedWrites} of ${outcomes.writes}`],
  ['writes on all of their true 8 nearest', `${outcomes.placedWrites} of ${outcomes.writes}`],
  ['copies due on nodes that joined later, and made', `${outcomes.newcomersReached} of ${outcomes.newcomerWrites}`],
  ['reads that waited for a lookup', `${requests.cold.length} of ${outcomes.reads}`],
  ['replicas asked by a warm read', `mean ${figure(sum(requests.warm) / requests.warm.length)}, p99 ${percentile(requests.warm, 0.99)}`],
  ['hops and requests of a lookup', `${figure(since('lookupHops') / since('lookups'))} and ${figure(since('lookupRequests') / since('lookups'))}, over ${since('lookups')} lookups`],
  ['peers that a node has spoken to', spread(others.map(peersOf))],
  ['peers that a reading and writing node has spoken to', spread(users.map(peersOf))],
  ['connections of a node', spread(others.map(node => node.getConnections().length))]
]))
await Promise.all(nodes.map(async node => node.stop()))
