// Each form in which a release hands out records or keys, and today's way to take it in.
import { writeFile } from 'node:fs/promises'
import { forAll } from '../support/run.js'
import { assertHas, comesToHave } from './expect.js'
import { assertReadsSamples } from './samples.js'
import type { Samples } from './samples.js'
import type { Daemon, Stage } from './stage.js'
import type { Version } from './version.js'

export interface Exports {
  /** All that the author held at the time. */
  samples: Samples
  author: string
  /** From `GET /v1/export`. */
  lines: string
  files: Record<'whole' | 'oneKey' | 'rows' | 'signed' | 'identity', string>
}

export async function saveExports (stage: Stage, { api, drs, peerId }: Daemon, samples: Samples): Promise<Exports> {
  const files = {
    whole: stage.path('whole.car'),
    oneKey: stage.path('one-key.car'),
    rows: stage.path('rows.jsonl'),
    signed: stage.path('signed.car'),
    identity: stage.path('exported.key')
  }
  await forAll([
    ['export', '--output', files.whole],
    ['export', samples.chain.key, '--output', files.oneKey],
    ['sign', 'offline', 'signed ahead', '--output', files.signed],
    ['key', 'export', 'self', '--output', files.identity]
  ], async words => drs.run(words))
  const { stdout } = await drs.run(['get', samples.chain.key, '--json'])
  await writeFile(files.rows, stdout)
  return { samples, author: peerId, lines: await api.text('GET /v1/export'), files }
}

/** The two whole exports go to different daemons, so that neither can cover for the other. */
export async function checkExports (stage: Stage, today: Version, datastore: string, saved: Exports): Promise<void> {
  const flags = ['--datastore', datastore]
  await forAll([
    async () => importFiles(await stage.start(today, 'importer', flags), saved),
    async () => importLines(await stage.start(today, 'receiver', flags), saved)
  ], async work => work())
}

async function importFiles (daemon: Daemon, { author, files, samples }: Exports): Promise<void> {
  const { api, drs } = daemon
  // The key opens the sealed value.
  assertHas(await drs.json('key', 'import', 'author', files.identity), [{ peerId: author }], 'the imported key')
  await drs.run(['import', files.whole])
  await comesToHave(async () => api.holdings(), samples.cids, 'what the import of a whole export left')
  await assertReadsSamples(daemon, samples)

  await drs.run(['put', '--bundle', files.signed])
  assertHas(await api.get('offline'), [{ signer: author, value: 'signed ahead' }], 'the record from drs sign')

  await drs.run(['import', files.rows])
  const signedAnew = await api.get(samples.chain.key, { signer: daemon.peerId })
  assertHas(signedAnew, [{ value: 'third' }], 'the imported output of drs get --json')
}

async function importLines ({ api, drs }: Daemon, { files, lines, samples }: Exports): Promise<void> {
  await drs.run(['import', files.oneKey])
  const history = await api.json('GET /v1/history', { key: samples.chain.key })
  assertHas(history, { records: samples.chain.records }, "the history from one key's export")

  await api.text('POST /v1/batch/import', {}, lines, 'application/x-ndjson')
  await comesToHave(async () => api.holdings(), samples.cids, 'what the import of /v1/export left')
}
