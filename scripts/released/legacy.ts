// Has a release write two data directories: an author's, with all that a node keeps for itself, and a replica's.
import assert from 'node:assert/strict'
import { forAll } from '../support/run.js'
import { saveExports } from './exports.js'
import { comesToHave } from './expect.js'
import { writeSamples } from './samples.js'
import type { Bundle, StoredRecord } from './api.js'
import type { Exports } from './exports.js'
import type { Samples } from './samples.js'
import type { Daemon, Stage } from './stage.js'
import type { Version } from './version.js'

export const PINNED = 'pinned'
export const KEPT_ALIVE = 'kept alive'
export const UNDELIVERED = 'undelivered'

/** With no repair, a record that one directory lost cannot come back from the other. */
export const REPLICA_FLAGS = ['--no-repair']
/** A client holds no replicas, so another's record reaches it only through a pin. Nor does a server ever dial it. */
export const AUTHOR_FLAGS = ['--no-repair', '--client']

const KEPT_ALIVE_LIFE_MS = 3_000

/** What the release said of a directory. */
export interface Account {
  peerId: string
  records: StoredRecord[]
  cids: string[]
}

export interface Legacy {
  author: Account
  replica: Account
  samples: Samples
  exports: Exports
  keys: unknown[]
  pins: unknown
  /** Of a record that has since been deleted. */
  revoked: Bundle
}

export async function leaveLegacy (stage: Stage, release: Version, datastore: string): Promise<Legacy> {
  const store = ['--datastore', datastore]
  const replica = await stage.start(release, 'replica', [...REPLICA_FLAGS, ...store])
  const author = await stage.start(release, 'author', [...AUTHOR_FLAGS, ...store, '--bootstrap', replica.address])
  await comesToHave(async () => author.api.status(), { state: 'connected' }, `the status of ${author.title}`)

  const samples = await writeSamples(author, author.peerId)
  // The author's own copies finish in the background.
  await comesToHave(async () => author.api.holdings(), samples.cids, `what ${author.title} holds`)
  const exports = await saveExports(stage, author, samples)
  const revoked = await writeAndDelete(author, 'revoked')
  await replica.api.publish(PINNED, 'before')
  await author.api.json('PUT /v1/pins', { key: PINNED })

  // The accounts leave out the last two writes, which are in motion.
  const [authorAccount, replicaAccount] = await forAll([author, replica], accountOf)
  const keys = await author.drs.json('key', 'list')
  const pins = await author.api.json('GET /v1/pins')
  await author.api.publish(KEPT_ALIVE, 'still here', { expiresInMs: KEPT_ALIVE_LIFE_MS, keepAlive: true })

  await replica.stop()
  await assert.rejects(author.api.publish(UNDELIVERED, 'late'), /"queued":true/)
  await author.stop()
  return { author: authorAccount, replica: replicaAccount, samples, exports, keys, pins, revoked }
}

async function writeAndDelete ({ api }: Daemon, key: string): Promise<Bundle> {
  await api.publish(key, 'must stay gone')
  const [{ bundle }] = await api.get(key, { bundle: 'true' })
  await api.delete(key)
  return bundle as Bundle
}

async function accountOf ({ api, peerId }: Daemon): Promise<Account> {
  return { peerId, records: await api.list(), cids: await api.holdings() }
}
