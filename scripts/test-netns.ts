// npm run test:netns: daemons on hosts of their own, for what loopback cannot show.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { startDaemon } from '../test/support/daemon.js'
import { serveDns } from './support/dns.js'
import { Lan, enter, isIsolated, isolate } from './support/namespace.js'
import { nearestFirst } from './support/placement.js'
import { idsOf } from './support/replies.js'
import { forAll } from './support/run.js'
import { Skip, check, eventually, messageOf, trial } from './support/trial.js'
import type { Daemon } from '../test/support/daemon.js'
import type { DnsRecord } from './support/dns.js'
import type { Host } from './support/namespace.js'

type Node = Daemon & { host: Host }

const PORT = 4001
const REPLICAS = 2
const PATIENCE_MS = 45_000

const started: Node[] = []
const addressOf = ({ address }: Host, port = PORT): string => `/ip4/${address}/tcp/${port}`

async function ask<Line> (node: Node, ...args: string[]): Promise<Line[]> {
  const { code, stderr, lines } = await node.drs([...args, '--json'])
  assert.equal(code, 0, `drs ${args.join(' ')} failed on ${node.host.address}: ${stderr}`)
  return lines()
}

async function assertServers (node: Node, servers: Node[]): Promise<void> {
  const peers = await ask<{ peerId: string, state: string }>(node, 'peers')
  assert.deepEqual(idsOf(peers.filter(({ state }) => state === 'up')), idsOf(servers.filter(server => server !== node)), `${node.host.address} counts the wrong servers: ${JSON.stringify(peers)}`)
}

const meets = async (node: Node, servers: Node[]): Promise<void> => eventually(async () => assertServers(node, servers), PATIENCE_MS)

async function assertValue (reader: Node, key: string, value: string, ...flags: string[]): Promise<void> {
  assert.deepEqual((await ask<{ value: string }>(reader, 'get', key, ...flags)).map(record => record.value), [value])
}

async function assertStatus (node: Node, mode: string, state: string): Promise<void> {
  const [status] = await ask<{ mode: string, state: string }>(node, 'status')
  assert.deepEqual({ mode: status.mode, state: status.state }, { mode, state })
}

async function checkAll (): Promise<void> {
  const scratch = await enter('10.77.0.1')
  const [office, home] = await forAll(['10.77.0', '192.168.77'], async prefix => Lan.create(prefix)).catch(error => {
    throw new Skip(`Cannot make a bridge: ${messageOf(error)}`)
  })
  const zone: DnsRecord[] = []
  await serveDns(office.address, zone)

  const start = async (host: Host, ...flags: string[]): Promise<Node> => {
    const options = { node: host.command([process.execPath]) }
    const daemon = await startDaemon(join(scratch, host.name), ['--listen', `/ip4/0.0.0.0/tcp/${PORT}`, '--replicas', String(REPLICAS), ...flags], options)
    const node: Node = { ...daemon, host, drs: async args => daemon.drs(args, options) }
    started.push(node)
    return node
  }
  let servers: Node[] = []

  await check('nodes on private addresses work with no special settings', async () => {
    const hosts = await forAll([office, office, office], async lan => lan.addHost())
    servers = await forAll(hosts, async host => start(host, '--bootstrap', addressOf(hosts[0])))
    await forAll(servers, async server => meets(server, servers))
    await ask(servers[1], 'put', 'private', 'from the second')
    await assertValue(servers[2], 'private', 'from the second')
  })
  const [first, second] = servers

  await check('a firewalled node works as a client, and is never counted as a replica', async () => {
    const host = await office.addHost()
    await host.firewall(['ct state established,related accept', 'meta l4proto tcp drop'])
    const starting = start(host, '--bootstrap', addressOf(first.host))
    // Nor may it count while the others are still trying to dial it back.
    while (await Promise.race([starting, assertServers(first, servers)]) == null);
    const hidden = await starting
    await eventually(async () => assertStatus(hidden, 'client', 'connected'), PATIENCE_MS)
    await assertValue(hidden, 'private', 'from the second')

    // It would be the first replica of this key, if it counted.
    let key = 'near'
    for (let count = 0; nearestFirst(key, [...servers, hidden])[0] !== hidden; count++) key = `near-${count}`
    await ask(hidden, 'put', key, 'from behind the firewall')
    await forAll(nearestFirst(key, servers).slice(0, REPLICAS), async replica => assertValue(replica, key, 'from behind the firewall', '--local'))
    await forAll(servers, async server => assertServers(server, servers))
    await assertStatus(hidden, 'client', 'connected')
  })

  await check('a /dns4 bootstrap address works, also when at first the name leads only to the node itself', async () => {
    const host = await office.addHost()
    zone.push({ name: 'all.drs.test', type: 'A', data: host.address })
    const newcomer = await start(host, '--bootstrap', `/dns4/all.drs.test/tcp/${PORT}`)
    await assertServers(newcomer, [])
    zone.push({ name: 'all.drs.test', type: 'A', data: first.host.address })
    await meets(newcomer, servers)
    await assertValue(newcomer, 'private', 'from the second')
    servers.push(newcomer)
  })

  await check('a /dnsaddr bootstrap address works, also when its first entry is dead', async () => {
    for (const address of [`${addressOf(first.host, PORT + 1)}/p2p/${first.peerId}`, `${addressOf(second.host)}/p2p/${second.peerId}`]) {
      zone.push({ name: '_dnsaddr.drs.test', type: 'TXT', data: `dnsaddr=${address}` })
    }
    const newcomer = await start(await office.addHost(), '--bootstrap', '/dnsaddr/drs.test')
    await meets(newcomer, servers)
    await assertValue(newcomer, 'private', 'from the second')
  })

  await check('mDNS finds peers with no bootstrap address, and only for nodes that ask for it', async () => {
    // It is up first, so it could hear all that the others say to find each other.
    const silent = await start(await home.addHost())
    const pair = await forAll([home, home], async lan => start(await lan.addHost(), '--mdns'))
    await forAll(pair, async node => meets(node, pair))
    await ask(pair[0], 'put', 'nearby', 'found by multicast')
    await assertValue(pair[1], 'nearby', 'found by multicast')
    await assertStatus(silent, 'server', 'alone')
  })
}

await trial('netns', async () => {
  if (!isIsolated()) return isolate()
  try {
    await checkAll()
  } catch (error) {
    for (const { host, stderr } of started) console.log(`${host.address}:\n${stderr()}`)
    throw error
  } finally {
    await forAll(started, async node => node.stop('SIGKILL'))
  }
})
