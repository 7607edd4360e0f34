// npm run bench:services [-- --instances N --services N --daemons N --replicas N --seconds N]: many instances beat through real
// daemons, while a client follows every service and one daemon answers DNS for all of them.
import { equal } from 'node:assert'
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { Worker } from 'node:worker_threads'
import { discover, register } from '../../dist/discovery/index.js'
import { createNode } from '../../dist/index.js'
import { readToken } from '../../src/daemon/api-files.js'
import { startDaemon } from '../../test/support/daemon.js'
import { figure, hardware, median, percentile, range, sum, table } from '../support/figures.js'
import { cpuMsOf, memoryMbOf } from '../support/processes.js'
import { eventually } from '../support/trial.js'
import { TTL_MS, storeAt } from './registrars.js'
import type { ServiceView } from '../../dist/discovery/index.js'
import type { Daemon } from '../../test/support/daemon.js'

const CHANGE_INTERVAL_MS = 500
const CHANGE_DEADLINE_MS = 10_000
const EXTRA = 'extra'

const text = (fallback: number) => ({ type: 'string', default: `${fallback}` }) as const
const { values } = parseArgs({ options: { instances: text(5_000), services: text(100), daemons: text(8), replicas: text(8), seconds: text(600) } })
const [instances, services, size, seconds] = [values.instances, values.services, values.daemons, values.seconds].map(Number)
const nameOf = (index: number): string => `service-${index % services}`
const countOf = (service: number): number => Math.ceil((instances - service) / services)

function usageOf (pid: number): { cpuSeconds: number, megabytes: number } {
  return { cpuSeconds: cpuMsOf(pid) / 1_000, megabytes: memoryMbOf(pid, 'VmRSS') }
}

/** From the start of the write until the view has it. */
async function timeChange (view: ServiceView, isListed: boolean, change: () => Promise<unknown>): Promise<number> {
  const start = performance.now()
  const seen = (async () => {
    for await (const list of view) if (list.some(({ id }) => id === EXTRA) === isListed) break
    return performance.now() - start
  })()
  await change()
  return Promise.race([seen, sleep(CHANGE_DEADLINE_MS, Infinity, { ref: false })])
}

async function measure (daemons: Daemon[]): Promise<boolean> {
  const apis = await Promise.all(daemons.map(async ({ api, directory }) => ({ api, token: await readToken(directory) })))
  const stores = apis.map(storeAt)
  const names = range(services).map(nameOf)
  const trouble = { falseRemovals: 0, staleSpells: 0, failedWrites: 0 }
  const options = { ttlMs: TTL_MS, onError: () => trouble.failedWrites++ }
  const observer = await createNode({ bootstrap: daemons[0].addresses, client: true })
  const onStale = (isStale: boolean): void => { trouble.staleSpells += Number(isStale) }
  const views: ServiceView[] = []
  for (const service of range(services)) views.push(await discover(observer.services.drs, nameOf(service), { onStale }))
  const workerData = { address: daemons[size - 1].dns, names, counts: range(services).map(countOf) }
  const asker = new Worker(new URL('dns-asker.js', import.meta.url), { workerData, execArgv: [] })
  await once(asker, 'message')

  const startedAt = performance.now()
  const registrars = new Worker(new URL('registrars.js', import.meta.url), { workerData: { apis, names, instances }, execArgv: [] })
  await new Promise((resolve, reject) => {
    registrars.on('error', reject).on('message', news => news === 'registered' ? resolve(news) : options.onError())
  })
  console.log(`Registered after ${figure((performance.now() - startedAt) / 1_000)} s.`)
  const missingFrom = (list: ServiceView['instances'], service: number): number => countOf(service) - list.filter(({ id }) => id !== EXTRA).length
  await eventually(async () => equal(sum(views.map((view, service) => missingFrom(view.instances, service))), 0, 'The views lack instances'))
  views.forEach(async (view, service) => {
    for await (const list of view) trouble.falseRemovals += missingFrom(list, service)
  })
  asker.postMessage('start')

  const pids = [...daemons.map(({ child }) => child.pid as number), process.pid]
  const [before, from] = [pids.map(usageOf), performance.now()]
  const changeTimes: number[] = []
  for (let round = 0; performance.now() - from < seconds * 1_000; round++) {
    const view = views[round % services]
    let registration
    changeTimes.push(await timeChange(view, true, async () => {
      registration = await register(stores[round % size], nameOf(round), { id: EXTRA, host: '192.0.2.1', port: 80 }, options)
    }))
    await sleep(CHANGE_INTERVAL_MS)
    changeTimes.push(await timeChange(view, false, async () => registration.stop().catch(options.onError)))
    await sleep(CHANGE_INTERVAL_MS)
  }
  const [after, spentSeconds] = [pids.map(usageOf), (performance.now() - from) / 1_000]
  asker.postMessage('stop')
  const [{ times, shortAnswers }] = await once(asker, 'message')

  const spread = (samples: number[]): number[] => [samples.length, median(samples), percentile(samples, 0.95), percentile(samples, 0.99)]
  const shares = after.map(({ cpuSeconds }, index) => 100 * (cpuSeconds - before[index].cpuSeconds) / spentSeconds)
  const labels = [...range(size - 1).map(index => `daemon ${index + 1}`), 'the DNS daemon', 'registrars, views and DNS client']
  console.log(`${instances} instances of ${services} services on ${size} daemons with ${values.replicas} replicas for ${figure(spentSeconds)} s; ${hardware()}\n`)
  console.log(table(['', 'count', 'median ms', 'p95 ms', 'p99 ms'], [['a change reaches a view', ...spread(changeTimes)], ['a warm DNS answer', ...spread(times)]]))
  console.log(`\n${table(['', '% of a core', 'MB at first', 'MB at the end'], labels.map((label, at) => [label, shares[at], before[at].megabytes, after[at].megabytes]))}`)
  const lateChanges = changeTimes.filter(ms => ms === Infinity).length
  console.log(`\nCPU in all: ${figure(sum(shares))}% of a core. ${JSON.stringify({ ...trouble, shortAnswers, lateChanges })}`)
  return trouble.falseRemovals === 0 && shortAnswers === 0 && lateChanges === 0
}

const root = await mkdtemp(join(tmpdir(), 'drs-bench-'))
const daemons: Daemon[] = []
try {
  for (const index of range(size)) {
    const dns = index === size - 1 ? ['--dns', '127.0.0.1:0', '--service-signers', 'any'] : []
    daemons.push(await startDaemon(join(root, `${index}`), ['--replicas', values.replicas, ...dns, ...index === 0 ? [] : ['--bootstrap', daemons[0].addresses[0]]]))
  }
  process.exitCode = await measure(daemons) ? 0 : 1
} finally {
  await Promise.all(daemons.map(async daemon => daemon.stop('SIGKILL')))
  await rm(root, { recursive: true, force: true })
}
// The registrations would beat on.
process.exit()
