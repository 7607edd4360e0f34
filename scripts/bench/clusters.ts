// Three daemons, and three members of etcd, behind one interface and one HTTP client.
import { ok } from 'node:assert'
import { spawn, spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { join } from 'node:path'
import { readToken } from '../../src/daemon/api-files.js'
import { startDaemon } from '../../test/support/daemon.js'
import { range } from '../support/figures.js'
import { freeAddresses } from '../support/ports.js'
import { eventually } from '../support/trial.js'
import type { Daemon, RunOptions } from '../../test/support/daemon.js'

export const MEMBERS = 3
const VALUE = randomBytes(192).toString('base64')

export interface Cluster {
  pids: number[]
  /** Writes 256 bytes through one member, and resolves once a majority has them on disk. */
  put(member: number, key: string): Promise<void>
  /** Reads from a majority through one member, and fails unless it finds the value. */
  get(member: number, key: string): Promise<void>
  stop(): Promise<unknown>
}

// It drops idle connections before a server does, or a request could cross the closing.
const agent = new Agent({ keepAlive: true, timeout: 30_000 })

/** A POST if there is a body. `fetch` would cost the client more than the request costs a server. */
async function call (url: string, body?: object, token?: string): Promise<string> {
  const headers: Record<string, string> = {}
  if (body != null) headers['content-type'] = 'application/json'
  if (token != null) headers.authorization = `Bearer ${token}`
  return new Promise((resolve, reject) => {
    request(url, { method: body == null ? 'GET' : 'POST', headers, agent }, response => {
      let text = ''
      response.setEncoding('utf8').on('data', chunk => { text += chunk }).on('error', reject)
      response.on('end', () => response.statusCode === 200 ? resolve(text) : reject(new Error(`${url}: ${text}`)))
    }).on('error', reject).end(body == null ? undefined : JSON.stringify(body))
  })
}

export async function drsCluster (directory: string, options?: RunOptions): Promise<Cluster> {
  const daemons: Daemon[] = []
  for (const index of range(MEMBERS)) {
    const bootstrap = index === 0 ? [] : ['--bootstrap', daemons[0].addresses[0]]
    daemons.push(await startDaemon(join(directory, `${index}`), bootstrap, options))
  }
  const tokens = await Promise.all(daemons.map(async daemon => readToken(daemon.directory)))
  const ask = async (member: number, path: string, body?: object): Promise<string> =>
    call(daemons[member].api + path, body, tokens[member])
  await eventually(async () => {
    for (const member of range(MEMBERS)) {
      const { peers, zones } = JSON.parse(await ask(member, '/v1/status'))
      ok(peers === MEMBERS - 1 && zones.short === 0 && zones.inDoubt === 0, 'The daemons did not form a network')
    }
  })
  return {
    pids: daemons.map(({ child }) => child.pid as number),
    async put (member, key) {
      const receipt = await ask(member, '/v1/publish', { key, value: VALUE })
      ok(!receipt.includes('"unconfirmed"'), 'A write is unconfirmed')
    },
    async get (member, key) {
      const records = await ask(member, `/v1/records?key=${key}`)
      ok(records.includes(VALUE) && !records.includes('"unconfirmed"'), 'A record is missing or unconfirmed')
    },
    stop: async () => Promise.all(daemons.map(async daemon => daemon.stop()))
  }
}

/** Undefined where it is not installed. */
export function etcdVersion (): string | undefined {
  const { stdout } = spawnSync('etcd', ['--version'], { encoding: 'utf8' })
  return /Version: (\S+)/.exec(stdout ?? '')?.[1]
}

/** With its defaults, by which it syncs each write and its reads are linearizable. */
export async function etcdCluster (directory: string): Promise<Cluster> {
  const urls = (await freeAddresses(2 * MEMBERS)).map(address => `http://${address}`)
  const [clientUrls, peerUrls] = [urls.slice(0, MEMBERS), urls.slice(MEMBERS)]
  const members = range(MEMBERS).map(index => spawn('etcd', [
    `--name=m${index}`,
    `--data-dir=${join(directory, `${index}`)}`,
    `--listen-client-urls=${clientUrls[index]}`,
    `--advertise-client-urls=${clientUrls[index]}`,
    `--listen-peer-urls=${peerUrls[index]}`,
    `--initial-advertise-peer-urls=${peerUrls[index]}`,
    `--initial-cluster=${peerUrls.map((url, other) => `m${other}=${url}`).join(',')}`
  ], { stdio: 'ignore', env: { PATH: process.env.PATH } }))
  const ended = Promise.all(members.map(async member => once(member, 'close')))
  const kill = (): void => { for (const member of members) member.kill('SIGKILL') }
  process.on('exit', kill)

  const value = btoa(VALUE)
  const cluster: Cluster = {
    pids: members.map(({ pid }) => pid as number),
    async put (member, key) {
      await call(`${clientUrls[member]}/v3/kv/put`, { key: btoa(key), value })
    },
    async get (member, key) {
      const found = await call(`${clientUrls[member]}/v3/kv/range`, { key: btoa(key) })
      ok(found.includes(value), 'A value is missing')
    },
    async stop () {
      kill()
      return ended
    }
  }
  for (const member of range(MEMBERS)) await eventually(async () => cluster.put(member, 'ready'))
  return cluster
}
