// npm run bench:client: a new client process beside a bare libp2p node and hyperdht, taking turns. It prints Markdown.
import { execFile, fork } from 'node:child_process'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { parseArgs, promisify } from 'node:util'
import { figure, hardware, median, table } from '../support/figures.js'
import { dismiss, replyOf } from '../support/forks.js'
import type { Errand, Order } from './client-servers.js'
import type { ChildProcess } from 'node:child_process'

interface Times {
  loadMs: number
  /** From the end of loading. */
  firstMs: number
  nextMs: number[]
  /** Of the whole process, up to the first record. */
  cpuMs: number
  /** Only the bare node's. */
  handshakesMs?: number
}

const { values: flags } = parseArgs({ options: { runs: { type: 'string', default: '7' }, profile: { type: 'string' } } })
const LABELS = { drs: 'drs', bare: 'a bare libp2p node', hyperdht: 'hyperdht' }
const SYSTEMS = ['drs', 'bare', 'hyperdht'] as const
const NEXT_KEYS = 5
const ROUND_TRIP_MS = 50
const CLIENT = fileURLToPath(new URL('client-process.js', import.meta.url))

type Name = typeof SYSTEMS[number]
type Runs = Record<Name, Times[]>

const directory = await mkdtemp(join(tmpdir(), 'drs-bench-'))
const servers = new Map<Name, ChildProcess>()

const reply = async (child: ChildProcess): Promise<unknown> => replyOf(child, 'A process of servers')

async function runClient (system: Name, roundTripMs: number): Promise<Times> {
  const child = servers.get(system) as ChildProcess
  child.send({ keys: 1 + NEXT_KEYS, roundTripMs } satisfies Order)
  const { entrance, keys } = await reply(child) as Errand
  const profiling = system === 'drs' && flags.profile != null ? ['--cpu-prof', `--cpu-prof-dir=${resolve(flags.profile)}`] : []
  const { stdout } = await promisify(execFile)(process.execPath, [...profiling, CLIENT, system, entrance, ...keys])
  return JSON.parse(stdout) as Times
}

async function takeTurns (count: number, roundTripMs: number): Promise<Runs> {
  const runs: Runs = { drs: [], bare: [], hyperdht: [] }
  while (runs.drs.length < count) {
    for (const system of SYSTEMS) runs[system].push(await runClient(system, roundTripMs))
  }
  return runs
}

const wholeMs = ({ loadMs, firstMs }: Times): number => loadMs + firstMs
const nextMs = (runs: Times[]): number[] => runs.flatMap(times => times.nextMs)

function tableOf (runs: Runs): string {
  const head = ['', 'loading, ms', 'then the first record, ms', 'both, ms', 'CPU until then, ms', 'a next key, p50 / most, ms']
  return table(head, SYSTEMS.map(system => {
    const medianOf = (pick: (times: Times) => number): number => median(runs[system].map(pick))
    const next = nextMs(runs[system])
    const nextCell = system === 'bare' ? '' : `${figure(median(next))} / ${figure(Math.max(...next))}`
    return [LABELS[system], medianOf(times => times.loadMs), medianOf(times => times.firstMs), medianOf(wholeMs), medianOf(times => times.cpuMs), nextCell]
  }))
}

function ratiosOf (near: Runs, far: Runs): string {
  const theirNextMs = median(nextMs(near.hyperdht))
  const allowedMs = 2 * median(far.bare.map(times => times.handshakesMs ?? NaN)) + 3 * ROUND_TRIP_MS
  return table(['Ratio', 'Result', 'Aim'], [
    ["loading and the first record, to the bare node's", median(near.drs.map(wholeMs)) / median(near.bare.map(wholeMs)), '1.5'],
    ["a next key, to hyperdht's, p50", median(nextMs(near.drs)) / theirNextMs, '3'],
    ['the same, by the p50 of our worst run', Math.max(...near.drs.map(times => median(times.nextMs))) / theirNextMs, '3'],
    ["our slowest next key, to hyperdht's slowest", Math.max(...nextMs(near.drs)) / Math.max(...nextMs(near.hyperdht)), '3'],
    [`the first record with delay, to two dials' handshakes and 3 round trips (${figure(allowedMs)} ms)`, median(far.drs.map(times => times.firstMs)) / allowedMs, '1']
  ])
}

try {
  for (const system of SYSTEMS) {
    console.error(`Starting the servers of ${LABELS[system]}`)
    const child = fork(new URL('client-servers.ts', import.meta.url), [system, directory])
    servers.set(system, child)
    await reply(child)
  }
  // So that the files are in the system's cache, and the servers have met a client before.
  await takeTurns(2, 0)
  const near = await takeTurns(Number(flags.runs), 0)
  const far = await takeTurns(Math.ceil(Number(flags.runs) / 2), ROUND_TRIP_MS)
  console.log([hardware(), tableOf(near), `With ${ROUND_TRIP_MS} ms round trips:`, tableOf(far), ratiosOf(near, far)].join('\n\n'))
} finally {
  await dismiss(servers.values())
  await rm(directory, { recursive: true, force: true })
}
