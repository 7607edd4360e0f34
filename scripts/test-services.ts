// npm run test:services [-- --short]: the real dig and a real Prometheus follow instances as they come and go, through
// a daemon other than the one that registered them. The short form leaves Prometheus out.
import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, rm, writeFile } from 'node:fs/promises'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { spawnDrs, startDaemon } from '../test/support/daemon.js'
import { findProgram } from './support/debian.js'
import { range } from './support/figures.js'
import { freeAddresses } from './support/ports.js'
import { run } from './support/run.js'
import { Skip, check, eventually, trial } from './support/trial.js'
import type { Daemon } from '../test/support/daemon.js'
import type { AddressInfo } from 'node:net'

const TTL_MS = 4_000
// For the observers' own polling, on a busy machine.
const SLACK_MS = 2_000
// Prometheus applies what it has discovered every five seconds.
const PROMETHEUS_LAG_MS = 12_000
const CROWD = 60

type Observer = (ports: number[], withinMs: number) => Promise<void>

const cleanUps: Array<() => unknown> = []
const inOrder = (ports: number[]): number[] => [...ports].sort((a, b) => a - b)

/** An HTTP service whose health can be switched. */
async function startService (): Promise<{ port: number, isHealthy: boolean }> {
  const service = { port: 0, isHealthy: true }
  const server = createServer(({ url }, reply) => reply.writeHead(url === '/health' && !service.isHealthy ? 503 : 200).end())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  cleanUps.push(() => server.close().closeAllConnections())
  service.port = (server.address() as AddressInfo).port
  return service
}

async function dig ({ dns }: Daemon, ...words: string[]): Promise<string> {
  return run(['dig', '-r', '@127.0.0.1', '-p', String(dns).split(':')[1], '+tries=1', ...words])
}

function digObserver (daemon: Daemon): Observer {
  return async (ports, withinMs) => eventually(async () => {
    const reply = await dig(daemon, 'web.service.drs', 'SRV')
    assert.match(reply, ports.length === 0 ? /status: NXDOMAIN/ : /status: NOERROR/)
    assert.deepEqual(inOrder([...reply.matchAll(/\sSRV\s1 1 (\d+) /g)].map(([, port]) => Number(port))), inOrder(ports))
  }, withinMs)
}

async function prometheusObserver ({ metrics }: Daemon, root: string): Promise<Observer> {
  const config = {
    global: { scrape_interval: '1s' },
    scrape_configs: [
      { job_name: 'web', http_sd_configs: [{ url: `${metrics}/v1/http_sd?name=web`, refresh_interval: '1s' }] },
      { job_name: 'drs', static_configs: [{ targets: [new URL(metrics as string).host] }] }
    ]
  }
  await writeFile(join(root, 'prometheus.yml'), JSON.stringify(config))
  const [address] = await freeAddresses(1)
  const flags = ['--config.file=prometheus.yml', '--storage.tsdb.path=prometheus', `--web.listen-address=${address}`]
  const child = spawn('prometheus', flags, { cwd: root, stdio: 'ignore' })
  cleanUps.push(() => child.kill('SIGKILL'))

  return async (ports, withinMs) => eventually(async () => {
    const { data: { activeTargets } } = await (await fetch(`http://${address}/api/v1/targets`)).json()
    const seen = activeTargets.map(({ labels, health }) => `${labels.job} ${labels.instance} ${health}`)
    const expected = [...ports.map(port => `web 127.0.0.1:${port} up`), `drs ${new URL(metrics as string).host} up`]
    assert.deepEqual(seen.sort(), expected.sort())
  }, withinMs + PROMETHEUS_LAG_MS)
}

async function checkServices (root: string, isShort: boolean): Promise<void> {
  const host = await startDaemon(join(root, 'host'))
  cleanUps.push(async () => host.stop('SIGKILL'))
  const listeners = ['--dns', '127.0.0.1:0', '--metrics', '127.0.0.1:0', '--service-signers', host.peerId]
  const resolver = await startDaemon(join(root, 'resolver'), ['--bootstrap', host.addresses[0], ...listeners])
  cleanUps.push(async () => resolver.stop('SIGKILL'))
  const observers = [digObserver(resolver), ...isShort ? [] : [await prometheusObserver(resolver, root)]]
  const expectListed = async (services: Array<{ port: number }>, withinMs: number): Promise<void> => {
    await Promise.all(observers.map(async observe => observe(services.map(({ port }) => port), withinMs + SLACK_MS)))
  }

  const services = [await startService(), await startService()]
  const [first, second] = services
  const registrars = services.map(({ port }) => spawnDrs(
    ['--dir', host.directory, 'register', 'web', '--port', `${port}`, '--ttl', `${TTL_MS}ms`, '--check-http', `http://127.0.0.1:${port}/health`]
  ))
  cleanUps.push(async () => Promise.all(registrars.map(async registrar => registrar.stop('SIGKILL'))))

  await check('instances that start are listed', async () => {
    await Promise.all(registrars.map(async registrar => registrar.printed('Listed')))
    await expectListed(services, 0)
  })
  await check('one that fails its check is removed, and returns when it recovers', async () => {
    first.isHealthy = false
    await expectListed([second], TTL_MS)
    first.isHealthy = true
    await expectListed(services, TTL_MS)
  })
  await check('dig accepts each kind of answer, and falls back to TCP for a large one', async () => {
    assert.equal(await dig(resolver, '+short', 'WeB.SERVICE.drs', 'A'), '127.0.0.1')
    assert.match(await dig(resolver, '+tcp', '_web._tcp.service.drs', 'SRV'), /7f000001\.addr\.drs\.\s+\d\s+IN\s+A\s+127\.0\.0\.1/)
    assert.match(await dig(resolver, '+short', 'web.service.drs', 'TXT'), new RegExp(`"id=127.0.0.1:${first.port}"`))
    assert.match(await dig(resolver, 'web.service.drs', 'AAAA'), /status: NOERROR[^]*ANSWER: 0, AUTHORITY: 1[^]*SOA/)
    assert.match(await dig(resolver, 'other.example', 'A'), /status: REFUSED/)
    const rows = range(CROWD).map(index => JSON.stringify({ key: 'services/crowd', id: `${index}`, value: { host: `10.0.0.${index + 1}`, port: 80 } }))
    await writeFile(join(root, 'crowd.jsonl'), rows.join('\n'))
    assert.equal((await host.drs(['import', join(root, 'crowd.jsonl')])).code, 0)
    const reply = await dig(resolver, 'crowd.service.drs', 'SRV')
    assert.match(reply, new RegExp(`Truncated, retrying in TCP mode[^]*ANSWER: ${CROWD},`))
    assert.doesNotMatch(reply, /malformed|extra bytes/)
  })
  await check('one whose registrar is killed goes within its time to live', async () => {
    await registrars[0].stop('SIGKILL')
    await expectListed([second], TTL_MS)
  })
  await check('one that is stopped goes at once', async () => {
    assert.equal((await registrars[1].stop()).code, 0)
    assert.match(await dig(resolver, 'web.service.drs', 'SRV'), /status: NXDOMAIN/)
    await expectListed([], 0)
  })
}

await trial('services', async () => {
  const isShort = parseArgs({ options: { short: { type: 'boolean' } } }).values.short === true
  const missing = ['dig', ...isShort ? [] : ['prometheus']].filter(name => findProgram(name) == null)
  if (missing.length > 0) throw new Skip(`Install ${missing.join(' and ')}. Debian's packages are bind9-dnsutils and prometheus.`)
  const root = await mkdtemp(join(tmpdir(), 'drs-services-'))
  try {
    await checkServices(root, isShort)
  } finally {
    for (const cleanUp of cleanUps.reverse()) await cleanUp()
    await rm(root, { recursive: true, force: true, maxRetries: 3 })
  }
  return undefined
})
