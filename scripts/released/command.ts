// A release's `drs` command against today's daemon: each command that calls one.
import assert from 'node:assert/strict'
import { writeFile } from 'node:fs/promises'
import { check } from '../support/trial.js'
import { Drs } from './drs.js'
import { assertHas, comesToHave, inTime } from './expect.js'
import { writeSamples } from './samples.js'
import type { Receipt } from './api.js'
import type { Daemon, Stage } from './stage.js'
import type { Version } from './version.js'

const FAILED = 1
const NOTHING_FOUND = 3

export async function checkCommand (stage: Stage, release: Version, daemon: Daemon, peer: Daemon): Promise<void> {
  const drs = new Drs(release, daemon.drs.directory)
  const subject = `drs ${release.name}, today's daemon`
  await check(`${subject}: status, peers and dashboard`, async () => checkNode(drs, daemon, peer))
  await check(`${subject}: put, get, ls and delete`, async () => checkRecords(drs, daemon))
  await check(`${subject}: history and watch`, async () => checkChanges(stage, drs))
  await check(`${subject}: pin and unpin`, async () => checkPins(drs))
  await check(`${subject}: import and export`, async () => checkBulk(stage, drs, daemon))
}

async function checkNode (drs: Drs, daemon: Daemon, peer: Daemon): Promise<void> {
  const peers = [{ peerId: peer.peerId, state: 'up', addresses: [peer.address.replace(/\/p2p\/.*/, '')] }]
  await comesToHave(async () => drs.json('peers'), peers, 'drs peers')

  const node = { peerId: daemon.peerId, addresses: [daemon.address], network: 'drs', replicas: 8, mode: 'server' }
  const state = { state: 'connected', peers: 1, records: 0, bytes: 0, writable: true, undelivered: 0, repairBacklog: 0 }
  assertHas(await drs.json('status', '--ready'), [{ ...node, ...state }], 'drs status')
  // The text shows the counters too.
  assert.doesNotMatch((await drs.run(['status'])).stdout, /undefined|NaN/)

  const { stdout: link } = await drs.run(['dashboard'])
  assert.ok(link.includes(daemon.api.url), `drs dashboard printed no link to the daemon: ${link}`)
  assert.doesNotMatch(link, /undefined/)
}

async function checkRecords (drs: Drs, { peerId }: Daemon): Promise<void> {
  const key = `/iprs/${peerId}/services`
  const expires = new Date(Date.now() + 3_600_000).toISOString()
  const put = ['put', key, '{"region":"eu"}', '--value-format', 'json', '--id', '/web/1', '--expires', expires]
  const [receipt] = await drs.json<Receipt>(...put, '--version', '7', '--if-version', '0', '--timeout', '20s')
  assertHas(receipt, { version: 7, replicas: 2, changed: true }, 'the receipt of drs put')
  const conflict = await drs.run([...put, '--if-version', '6'], FAILED)
  assert.match(conflict.stderr, /ERR_CONFLICT/)
  await drs.run(['put', key, 'secret', '--id', '/mail/1', '--ttl', '1h', '--seal-to', 'self', '--keep-alive'])

  const named = { key, cid: receipt.cid, signer: peerId, id: '/web/1', version: 7, expires }
  const record = { ...named, owner: peerId, scheme: 'range', value: { region: 'eu' } }
  assertHas(await drs.json('get', key, '--id', '/web/1', '--local'), [record], 'drs get')
  const query = ['--where', 'value.region=eu', '--order=-version', '--limit', '5', '--signer', 'self']
  assertHas(await drs.json('get', key, ...query), [record], 'drs get with a query')
  assertHas(await drs.json('ls', '--prefix', '/web', '--keys-only'), [{ ...named, size: 11 }], 'drs ls')
  const sealed = { scheme: 'ttl', sealed: true, value: 'secret' }
  assertHas(await drs.json('get', key, '--id', '/mail/1'), [sealed], 'drs get of a sealed value')

  await drs.run(['delete', key, '--id', '/web/1'])
  await drs.run(['get', key, '--id', '/web/1'], NOTHING_FOUND)
}

async function checkChanges (stage: Stage, drs: Drs): Promise<void> {
  const [first] = await drs.json<Receipt>('put', 'draft', 'one', '--scheme', 'chain')
  const watch = stage.spawn(drs, ['watch', 'draft', '--json'])
  await inTime(watch.printed('"caught-up"'), 'drs watch to catch up')
  await drs.run(['put', 'draft', 'two', '--scheme', 'chain'])
  await inTime(watch.printed('"two"'), 'drs watch to print the update')
  const { lines } = await watch.stop()

  const [one, two] = [{ value: 'one' }, { value: 'two', parent: first.cid }]
  const events = [{ type: 'add', record: one }, { type: 'caught-up' }, { type: 'update', record: two }]
  assertHas(lines(), events, 'drs watch')
  assertHas(await drs.json('history', 'draft'), [two, one], 'drs history')
}

async function checkPins (drs: Drs): Promise<void> {
  const [{ key }] = await drs.json<{ key: string }>('get', 'draft')
  assertHas(await drs.json('pin', 'draft'), [{ records: 1 }], 'drs pin')
  assertHas(await drs.json('pin'), [{ key }], 'the list of drs pin')
  await drs.run(['unpin', 'draft'])
  await drs.run(['pin'], NOTHING_FOUND)
}

async function checkBulk (stage: Stage, drs: Drs, daemon: Daemon): Promise<void> {
  const rows = stage.path('hosts.csv')
  await writeFile(rows, 'key,value,id\nhosts,10.0.0.7,web-1\nhosts,10.0.0.8,web-2\n')
  assertHas(await drs.json('import', rows), [{ stored: 2, failed: 0 }], 'drs import of rows')

  // These bring the release's named keys and grant with them, and put every kind of record in the export.
  await writeSamples({ ...daemon, drs }, daemon.peerId)
  const held = await daemon.api.holdings()
  const archive = stage.path('backup.car')
  assertHas(await drs.json('export', '--output', archive), [{ records: held.length }], 'drs export')
  const [totals] = await drs.json<{ unchanged: number, stale: number }>('import', archive)
  assertHas(totals.unchanged + totals.stale, held.length, 'the records that drs import found already there')
}
