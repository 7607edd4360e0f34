// Today's daemons take over the directories that a release left.
import assert from 'node:assert/strict'
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { forAll } from '../support/run.js'
import { check, eventually, step } from '../support/trial.js'
import { PATIENCE_MS, assertHas, comesToHave } from './expect.js'
import { checkExports } from './exports.js'
import { AUTHOR_FLAGS, KEPT_ALIVE, PINNED, REPLICA_FLAGS, UNDELIVERED, leaveLegacy } from './legacy.js'
import { assertReadsSamples } from './samples.js'
import type { Drs } from './drs.js'
import type { Account, Legacy } from './legacy.js'
import type { Daemon, Stage } from './stage.js'
import type { Version } from './version.js'

/** `kind` is a value of `--datastore`. Today's daemons are not told it, and must see it for themselves. */
export async function checkDirectories (stage: Stage, release: Version, today: Version, kind: string): Promise<void> {
  const subject = `${release.name} on ${kind}`
  const legacy = await step(`${subject}: write`, async () => leaveLegacy(stage, release, kind))

  // The replica stays down at first, so that the author has only its own directory to go by.
  const author = await step(`${subject}: open today`, async () => stage.start(today, 'author', AUTHOR_FLAGS))
  await check(`${subject}: the author's identity, records and named keys`, async () => {
    await assertMatches(author, legacy.author)
    assertHas(await author.drs.json('key', 'list'), legacy.keys, 'the named keys')
  })
  await check(`${subject}: remembered peers`, async () => {
    assertHas(await author.api.status(), { state: 'cut-off' }, `the status of ${author.title}, whose peer is down`)
  })

  const replica = await stage.start(today, 'replica', REPLICA_FLAGS)
  await check(`${subject}: the replica's identity, records and port`, async () => {
    await assertMatches(replica, legacy.replica)
    await comesToHave(async () => author.api.status(), { state: 'connected' }, `the status of ${author.title}`)
  })
  await check(`${subject}: every kind of record reads back`, async () => assertReadsSamples(author, legacy.samples))
  await check(`${subject}: a deletion still guards its slot`, async () => checkDeletion(replica, legacy))
  await check(`${subject}: an undelivered write is delivered`, async () => checkDelivery(author, replica))
  await check(`${subject}: a pin follows its key`, async () => checkPin(author, replica, legacy))
  await check(`${subject}: a keep-alive goes on being renewed`, async () => checkKeepAlive(author, replica))

  await check(`${subject}: drs check finds the stores sound`, async () => {
    await author.stop()
    await replica.stop()
    await forAll([author, replica], async ({ drs }) => assertSound(stage, drs))
  })
  await check(`${subject}: its exports import`, async () => checkExports(stage, today, kind, legacy.exports))
}

async function assertMatches ({ api, peerId, title }: Daemon, account: Account): Promise<void> {
  assertHas(peerId, account.peerId, `the identity of ${title}`)
  const isAccountedFor = (cid: string): boolean => account.cids.includes(cid)
  const records = (await api.list()).filter(({ cid }) => isAccountedFor(cid['/']))
  assertHas(records, account.records, `the records of ${title}`)
  const cids = (await api.holdings()).filter(isAccountedFor)
  assertHas(cids, account.cids, `what ${title} holds, with deletions and history`)
}

async function checkDeletion (replica: Daemon, { revoked }: Legacy): Promise<void> {
  await assert.rejects(replica.api.json('PUT /v1/records', {}, revoked), /ERR_STALE/, 'A deleted record came back.')
}

async function checkDelivery (author: Daemon, replica: Daemon): Promise<void> {
  const late = [{ signer: author.peerId, value: 'late' }]
  await comesToHave(async () => replica.api.local(UNDELIVERED), late, `the undelivered write at ${replica.title}`)
  await comesToHave(async () => author.api.status(), { undelivered: 0 }, `the status of ${author.title}`)
}

async function checkPin (author: Daemon, replica: Daemon, { pins }: Legacy): Promise<void> {
  assertHas(await author.api.json('GET /v1/pins'), pins, `the pins of ${author.title}`)
  const { cid } = await replica.api.publish(PINNED, 'after')
  await comesToHave(async () => author.api.local(PINNED), [{ cid }], `the pinned record at ${author.title}`)
}

async function checkKeepAlive (author: Daemon, replica: Daemon): Promise<void> {
  const versionAbove = async (least: number, { api, title }: Daemon): Promise<number> => eventually(async () => {
    const records = await api.local(KEPT_ALIVE)
    assertHas(records, [{ value: 'still here' }], `the kept-alive record at ${title}`)
    assert.ok(records[0].version > least, `The kept-alive record at ${title} is not renewed.`)
    return records[0].version
  }, PATIENCE_MS)
  // Whatever the release signed is no higher than the author's copy. Two above it, today's plan has been used too.
  const version = await versionAbove(0, author)
  await versionAbove(version + 1, replica)
}

async function assertSound (stage: Stage, drs: Drs): Promise<void> {
  // The command has no flag for the chain, and would pass over `fresh` records.
  await writeFile(join(drs.directory, 'config.json'), JSON.stringify({ drandChain: stage.chainInfo }))
  assertHas(await drs.json('check'), [{ problems: 0, unverified: 0 }], 'the report of drs check')
}
