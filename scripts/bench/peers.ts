// npm run bench: this package beside hyperdht and kad-dht, taking turns. It prints Markdown and draws docs/performance.svg.
import { fork } from 'node:child_process'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { figure, hardware, median, percentile, range, sum, table } from '../support/figures.js'
import { dismiss, replyOf } from '../support/forks.js'
import { chartOf } from './chart.js'
import type { Panel } from './chart.js'
import type { Result, Run, Sample } from './worker.js'

const { values: flags } = parseArgs({ options: { repeats: { type: 'string', default: '5' } } })
const [OURS, OURS_20, HYPER, KAD] = ['drs, 8 replicas', 'drs, 20 replicas', 'hyperdht', 'kad-dht']
const SYSTEMS = [OURS, OURS_20, HYPER, KAD]
const OPERATIONS = ['put', 'get'] as const
const IN_FLIGHT = [1, 4, 16]
const ROUND_TRIP_MS = 50
// Rates go on rising for some thousands of operations, while the engine optimises. kad-dht is too slow for as many.
const WARM_UP = [[16, 2_000], [4, 1_500], [1, 300]]

type Operation = typeof OPERATIONS[number]

const RUNS: Record<string, (system: string) => Run | undefined> = {
  ...Object.fromEntries(IN_FLIGHT.map(inFlight => [inFlight, (system: string) => ({ inFlight, count: system === KAD ? Math.max(8, inFlight) : inFlight === 1 ? 200 : 800 })])),
  cold: system => system.startsWith('drs') ? { inFlight: 1, count: 16, forget: 'regions' } : undefined,
  // Last of the two, since it leaves the regions known again.
  'cold, after a lookup': system => system.startsWith('drs') ? { inFlight: 1, count: 8, forget: 'peers' } : undefined,
  delayed: system => ({ inFlight: 1, count: system === KAD ? 4 : 16, roundTripMs: ROUND_TRIP_MS })
}

const directory = await mkdtemp(join(tmpdir(), 'drs-bench-'))
const workers = new Map<string, ReturnType<typeof fork>>()
const results = new Map<string, Result[]>()

async function reply (system: string): Promise<unknown> {
  return replyOf(workers.get(system) as ReturnType<typeof fork>, `The process of ${system}`)
}

async function perform (system: string, run: Run): Promise<Result> {
  workers.get(system)?.send(run)
  return await reply(system) as Result
}

try {
  for (const [index, system] of SYSTEMS.entries()) {
    console.error(`Starting and warming up ${system}`)
    workers.set(system, fork(new URL('worker.ts', import.meta.url), [system, join(directory, `${index}`)]))
    await reply(system)
    for (const [inFlight, count] of WARM_UP) await perform(system, { inFlight, count: system === KAD ? 8 : count })
  }
  for (const repeat of range(Number(flags.repeats))) {
    console.error(`Repeat ${repeat + 1} of ${flags.repeats}`)
    for (const [name, runFor] of Object.entries(RUNS)) {
      for (const system of SYSTEMS) {
        const run = runFor(system)
        if (run != null) results.set(`${system}/${name}`, [...results.get(`${system}/${name}`) ?? [], await perform(system, run)])
      }
    }
  }
} finally {
  await dismiss(workers.values())
  await rm(directory, { recursive: true, force: true })
}

const samplesOf = (system: string, run: string | number, operation: Operation): Sample[] => (results.get(`${system}/${run}`) ?? []).map(result => result[operation])
const latency = (system: string, run: string | number, operation: Operation, share = 0.5): number => percentile(samplesOf(system, run, operation).flatMap(({ times }) => times), share)
const requests = (system: string, run: string | number, operation: Operation): number => median(samplesOf(system, run, operation).map(({ requestsEach }) => requestsEach))
const rateAt = (system: string, inFlight: number, operation: Operation): number => median(samplesOf(system, inFlight, operation).map(({ perSecond }) => perSecond))
const bestInFlight = (system: string, operation: Operation): number => [...IN_FLIGHT].sort((a, b) => rateAt(system, b, operation) - rateAt(system, a, operation))[0]
const rate = (system: string, operation: Operation): number => rateAt(system, bestInFlight(system, operation), operation)
const misses = (system: string): number => sum(Object.keys(RUNS).flatMap(run => OPERATIONS.flatMap(operation => samplesOf(system, run, operation).map(({ misses }) => misses))))
const times = (system: string, run: string | number): string[] => OPERATIONS.map(operation => `${figure(latency(system, run, operation))} / ${figure(latency(system, run, operation, 0.95))}`)
const both = (value: (operation: Operation) => number): string => OPERATIONS.map(operation => figure(value(operation))).join(' / ')

console.log(`${hardware()}\n`)
console.log(table(['', 'put p50 / p95, ms', 'get p50 / p95, ms', 'puts/s (in flight)', 'gets/s (in flight)', 'requests a put / get', 'misses'], SYSTEMS.map(system => [
  system,
  ...times(system, 1),
  ...OPERATIONS.map(operation => `${figure(rate(system, operation))} (${bestInFlight(system, operation)})`),
  both(operation => requests(system, 1, operation)),
  `${misses(system)}`
])), '\n')
console.log(table(['', 'put p50 / p95, ms', 'get p50 / p95, ms', 'requests a put / get'], [
  ...['cold', 'cold, after a lookup'].flatMap(run => [OURS, OURS_20].map(system => [`${system}, ${run}`, ...times(system, run), both(operation => requests(system, run, operation))])),
  ...SYSTEMS.map(system => [`${system}, ${ROUND_TRIP_MS} ms round trips`, ...times(system, 'delayed'), both(operation => requests(system, 'delayed', operation))])
]), '\n')

const ratio = (name: string, value: (operation: Operation) => number): Array<string | number> => [name, ...OPERATIONS.map(value)]
console.log(table(['Ratio', ...OPERATIONS], [
  ratio("our p50 to hyperdht's, 8 replicas", operation => latency(OURS, 1, operation) / latency(HYPER, 1, operation)),
  ratio("our rate to hyperdht's, 8 replicas", operation => rate(OURS, operation) / rate(HYPER, operation)),
  ratio("our rate to hyperdht's, 20 replicas", operation => rate(OURS_20, operation) / rate(HYPER, operation)),
  ratio("kad-dht's p50 to ours, 20 replicas", operation => latency(KAD, 1, operation) / latency(OURS_20, 1, operation)),
  ratio("our rate to kad-dht's, 20 replicas", operation => rate(OURS_20, operation) / rate(KAD, operation)),
  ratio('our warm p50 in round trips, 8 replicas', operation => latency(OURS, 'delayed', operation) / ROUND_TRIP_MS),
  ratio('our warm p50 in round trips, 20 replicas', operation => latency(OURS_20, 'delayed', operation) / ROUND_TRIP_MS),
  ...['cold', 'cold, after a lookup'].map(run => ratio(`our p50 to kad-dht's, 8 replicas, ${run}`, operation => latency(OURS, run, operation) / latency(KAD, 1, operation)))
]))

const panel = (title: string, value: (system: string) => number): Panel => ({ title, bars: SYSTEMS.map(label => ({ label, value: value(label) })) })
await writeFile(new URL('../../docs/performance.svg', import.meta.url), chartOf([
  ...OPERATIONS.map(operation => panel(`${operation}s a second (more is better)`, system => rate(system, operation))),
  ...OPERATIONS.map(operation => panel(`${operation} with ${ROUND_TRIP_MS} ms round trips, p50 in ms (less is better)`, system => latency(system, 'delayed', operation)))
], `32 nodes in one process on loopback, 256-byte signed values. ${hardware()}`))
