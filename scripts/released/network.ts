// One direction of a mixed network. A client holds no replicas, and its only server is of the other version, so all
// that it writes or reads crosses versions. Neither of them repairs, so a later server gets only what it pulls itself.
import assert from 'node:assert/strict'
import { idsOf, parseLines } from '../support/replies.js'
import { check, step } from '../support/trial.js'
import { assertHas, comesToHave, inTime } from './expect.js'
import { assertReadsSamples, writeSamples } from './samples.js'
import type { Daemon, Stage } from './stage.js'
import type { Version } from './version.js'

const WATCHED_UPDATES = 10

export async function checkNetwork (stage: Stage, asking: Version, answering: Version): Promise<void> {
  const direction = `${asking.name} asks, ${answering.name} answers`
  const { server, client } = await step(`${direction}: join`, async () => {
    const server = await stage.start(answering, 'server', ['--no-repair'])
    const client = await stage.start(asking, 'client', ['--no-repair', '--client', '--bootstrap', server.address])
    const joined = { state: 'connected', mode: 'client' }
    await comesToHave(async () => client.api.status(), joined, `the status of ${client.title}`)
    return { server, client }
  })

  await check(`${direction}: puts of every kind`, async () => checkPuts(client, server))
  await check(`${direction}: gets of every kind, history and queries`, async () => checkGets(client, server))
  await check(`${direction}: conditional writes`, async () => checkConditionalWrites(client, server))
  await check(`${direction}: watches`, async () => checkWatch(stage, client, server))

  const newcomer = await stage.start(asking, 'newcomer', ['--bootstrap', server.address])
  await check(`${direction}: repair`, async () => checkRepair(newcomer, server))
  await check(`${direction}: a replica set of both versions`, async () => checkReplicaSet(client, [server, newcomer]))
}

async function checkPuts (client: Daemon, server: Daemon): Promise<void> {
  const samples = await writeSamples(client, server.peerId)
  assertHas(await server.api.holdings(), samples.cids, `what ${server.title} holds`)
  await assertReadsSamples(server, samples)
}

async function checkGets (client: Daemon, server: Daemon): Promise<void> {
  const samples = await writeSamples(server, client.peerId)
  const copies = (await client.api.holdings()).filter(cid => samples.cids.includes(cid))
  assertHas(copies, [], `the copies that ${client.title} has before it reads`)
  await assertReadsSamples(client, samples)

  await server.api.publish('services', { region: 'eu' }, { id: '/web/1' })
  await server.api.publish('services', { region: 'us' }, { id: '/web/2' })
  await server.api.publish('services', { region: 'eu' }, { id: '/mail/1' })
  const found = await client.api.text('GET /v1/query', { key: 'services', prefix: '/web', where: 'value.region=eu' })
  assertHas(parseLines(found), [{ id: '/web/1' }], `a query at ${client.title}`)
}

async function checkConditionalWrites (client: Daemon, server: Daemon): Promise<void> {
  // With a shared key the server can move the slot on, which the client learns only from its reservation.
  const keyFile = `${client.drs.directory}.key`
  await client.drs.run(['key', 'export', 'self', '--output', keyFile])
  await server.drs.run(['key', 'import', 'shared', keyFile])

  const first = await client.api.publish('counter', 1, { ifVersion: 0 })
  const second = await server.api.publish('counter', 2, { ifVersion: first.version, signer: 'shared' })
  await assert.rejects(client.api.publish('counter', 'lost', { ifVersion: first.version }), /ERR_CONFLICT/)
  // A lock that was not released would hold this up for 5 s.
  const third = await client.api.publish('counter', 3, { ifVersion: second.version, timeoutMs: 4_000 })
  assertHas(await server.api.local('counter'), [{ cid: third.cid, value: 3 }], `the counter at ${server.title}`)
}

async function checkWatch (stage: Stage, client: Daemon, server: Daemon): Promise<void> {
  await server.api.publish('news', 'at the start')
  const watch = stage.spawn(client.drs, ['watch', 'news', '--json'])
  await inTime(watch.printed('"caught-up"'), `the watch at ${client.title} to catch up`)
  const expected: object[] = [{ type: 'add', record: { value: 'at the start' } }, { type: 'caught-up' }]

  const before = await client.api.status()
  for (let update = 1; update <= WATCHED_UPDATES; update++) {
    const { cid } = await server.api.publish('news', update)
    await inTime(watch.printed(cid['/']), `update ${update} to reach the watch at ${client.title}`)
    expected.push({ type: 'update', record: { value: update } })
  }
  // A watcher that cannot subscribe polls, and sees the same events at the cost of a request or more for each.
  const requests = (await client.api.status()).counters.requestsSent - before.counters.requestsSent
  assert.ok(requests < WATCHED_UPDATES, `The updates were not pushed: ${client.title} sent ${requests} requests.`)

  await server.api.delete('news')
  await inTime(watch.printed('"delete"'), `the deletion to reach the watch at ${client.title}`)
  const { lines } = await watch.stop()
  assertHas(lines(), [...expected, { type: 'delete' }], `the events at ${client.title}`)
}

/** No key is read meanwhile, so read repair has no part in it. */
async function checkRepair (newcomer: Daemon, server: Daemon): Promise<void> {
  const held = await server.api.holdings()
  await comesToHave(async () => newcomer.api.holdings(), held, `what ${newcomer.title} has pulled`)
  const { recordsRepaired } = (await newcomer.api.status()).counters
  const visible = (await server.api.list()).length
  assert.ok(recordsRepaired >= visible, `Repair brought only ${recordsRepaired} of ${visible} records.`)
}

/** The client was never given the second server's address, and a majority of two is both. */
async function checkReplicaSet (client: Daemon, servers: Daemon[]): Promise<void> {
  const located = async (): Promise<string[]> => {
    const { replicas } = await client.api.json<{ replicas: Array<{ peerId: string }> }>('GET /v1/locate', { key: 'k' })
    return idsOf(replicas)
  }
  await comesToHave(located, idsOf(servers), `the replicas that ${client.title} finds`)

  for (const writer of [client, ...servers]) {
    const key = `from ${writer.peerId}`
    const { version } = await writer.api.publish(key, 'plain')
    const { cid } = await writer.api.publish(key, 'conditional', { ifVersion: version })
    for (const { api, title } of servers) {
      assertHas(await api.local(key), [{ cid }], `the copy at ${title} of a write by ${writer.title}`)
    }
  }
}
