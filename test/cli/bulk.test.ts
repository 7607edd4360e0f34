// drs import and drs export, as processes, against two daemons that have no link.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { readFile, readdir, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { promisify } from 'node:util'
import * as dagCbor from '@ipld/dag-cbor'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { connect } from '../../src/cli/connect.js'
import { save } from '../../src/cli/destination.js'
import { createGrant, createRecord, formatKey } from '../../src/index.js'
import { writeArchive } from '../../src/files/archive.js'
import { bundleToCar } from '../../src/files/car.js'
import { Keyring } from '../../src/node/directory/keyring.js'
import { bundleOf } from '../../src/record/bundle.js'
import { MAIN, drs, startDaemon } from '../support/daemon.js'
import { all, coded, newSigner, tempDirectory, valuesOf } from '../support/fixtures.js'
import { hasTerminal, sharedDirectory, withoutReader } from './support.js'
import type { AdminClient } from '../../src/http/admin-client.js'
import type { Daemon } from '../support/daemon.js'

const root = await sharedDirectory()
let home: Daemon, away: Daemon
let atHome: AdminClient, atAway: AdminClient

beforeAll(async () => {
  [home, away] = await Promise.all(['home', 'away'].map(async name => startDaemon(join(root, name))));
  [atHome, atAway] = await Promise.all([home, away].map(async ({ directory }) => connect(directory)))
})
afterAll(async () => Promise.all([home?.stop(), away?.stop()]))

async function saved (name: string, contents: string | Uint8Array) {
  await writeFile(join(root, name), contents)
  return join(root, name)
}
const valuesAt = async (client: AdminClient, key: string) => valuesOf(await all(client.get(key)) as any)
const totals = (counts: object) => [{ stored: 0, unchanged: 0, stale: 0, expired: 0, failed: 0, ...counts }]
const jsonLines = (text: string) => text.trim().split('\n').map(line => JSON.parse(line))

describe('drs export, then drs import', () => {
  test('gives an empty network the same CIDs, with deletions and history, and changes nothing the second time', async () => {
    await atHome.publishMany([
      ...Array.from({ length: 200 }, (_, index) => ({ key: `key-${index % 50}`, id: `${index}`, value: { index } })),
      ...[1, 2, 3].map(value => ({ key: 'chain', scheme: 'chain', value })),
      { key: 'sealed', value: 'secret', sealTo: [away.peerId] },
      { key: 'ttl', value: Uint8Array.of(0, 255), ttlMs: 3_600_000 },
      { key: 'deleted', value: 'old' }
    ])
    const [deleted] = await all(atHome.export({ key: 'deleted' }))
    await atHome.delete({ key: 'deleted' })
    const cidsAt = async (client: AdminClient) => (await all(client.export())).map(({ cid }) => cid.toString())
    const file = join(root, 'backup.car')

    expect((await home.drs(['export', '-o', file, '--json'])).lines()).toEqual([{ records: 206, file }])
    const first = await away.drs(['import', file, '--json'])
    expect([first.code, first.stderr, first.lines()]).toEqual([0, '', totals({ stored: 204, stale: 2 })])
    expect(await cidsAt(atAway)).toEqual(await cidsAt(atHome))
    expect(valuesOf((await atAway.history('chain')).records as any)).toEqual([3, 2, 1])
    expect(await valuesAt(atAway, 'sealed')).toEqual(['secret'])
    await expect(atAway.put(deleted)).rejects.toMatchObject(coded('ERR_STALE'))

    const before = await all(atAway.list())
    const second = await away.drs(['import', '-'], { input: await readFile(file) })
    expect([second.code, second.stdout]).toEqual([0, '0 stored, 204 unchanged, 2 stale.\n'])
    expect(await all(atAway.list())).toEqual(before)
    expect((await away.drs(['export'])).bytes.equals(await readFile(file))).toBe(true)
  })

  test('exports one key, and leaves the file alone when there is nothing under it', async () => {
    await atHome.publish({ key: 'single', value: 1 })
    const file = join(root, 'single.car')
    expect((await home.drs(['export', 'single', '-o', file])).stdout).toBe(`Exported 1 record to ${file}.\n`)
    expect((await home.drs(['export', 'unused', '-o', file])).code).toBe(3)
    expect((await away.drs(['import', file])).stdout).toBe('1 stored.\n')
  })

  test('spares the last backup when an export fails', async () => {
    const directory = await tempDirectory()
    const file = join(directory, 'backup.car')
    await writeFile(file, 'last')
    const failing = async function* () {
      yield Buffer.alloc(1_000_000)
      throw new Error('the daemon went away')
    }
    await expect(save(failing(), file)).rejects.toThrow('went away')
    expect([await readdir(directory), await readFile(file, 'utf8')]).toEqual([['backup.car'], 'last'])
    await expect(save(failing(), join(directory, 'no', 'such'))).rejects.toMatchObject(coded('ERR_STORAGE'))
  })

  test('keeps a private backup private when it replaces it', async () => {
    const file = join(await tempDirectory(), 'backup.car')
    await writeFile(file, 'last', { mode: 0o600 })
    await save(writeArchive([]), file)
    expect((await stat(file)).mode & 0o777).toBe(0o600)
  })

  test('reports a forged record, a damaged one and a missing end, and stores the rest', async () => {
    const { key: signer } = await newSigner()
    const bundles = await Promise.all([1, 2, 3, 4].map(async value => createRecord(signer, { key: 'harmed', id: `${value}`, version: value, value })))
    const [signature, ...rest] = bundles[1].blocks.map(({ bytes }) => bytes)
    const forged = bundleOf([dagCbor.encode({ ...dagCbor.decode<object>(signature), bytes: dagCbor.decode<any>(bundles[0].blocks[0].bytes).bytes }), ...rest])
    const parts = await all(writeArchive(bundles.with(1, forged)))
    parts[3][200] ^= 1
    const file = await saved('harmed.bin', Buffer.concat(parts.slice(0, -1)))
    for (const [flags, expected] of [[['--dry-run'], []], [[], [4, 1]]] as const) {
      const { code, stderr, lines } = await away.drs(['import', file, '--json', ...flags])
      expect([code, lines()[0].failed, await valuesAt(atAway, 'harmed')]).toEqual([1, 2, expected])
      expect(jsonLines(stderr)).toMatchObject([
        { record: 2, error: coded('ERR_INVALID_SIGNATURE') },
        { record: 3, error: coded('ERR_INVALID_FILE') },
        { error: { message: expect.stringContaining('cut short after record 4') } }
      ])
    }
  })

  test('takes the file of one bundle, and no options for rows with it', async () => {
    const input = bundleToCar(await createRecord((await newSigner()).key, { key: 'lone', value: 1 }))
    expect(await away.drs(['import', '-', '--expires', '1d'], { input })).toMatchObject({ code: 2, stderr: expect.stringContaining('leave out --expires') })
    expect(await away.drs(['import', '-'], { input })).toMatchObject({ code: 0, stdout: '1 stored.\n' })
  })
})

describe('drs import of rows', () => {
  test("publishes a spreadsheet's file, once it is told what is ambiguous in it", async () => {
    const file = await saved('sheet.csv', Buffer.from('Hosts\r\n\r\nKey;Value;ID;Expires\r\nsheet;007;a;01/02/2099\r\nsheet;Zürich;b;\r\n', 'latin1'))
    expect(await home.drs(['import', file])).toMatchObject({ code: 1, stderr: expect.stringMatching(/Line 5 .*--encoding windows-1252/) })
    const { code, stdout } = await home.drs(['import', file, '--encoding', 'windows-1252', '--date-order', 'dmy', '--expires', 'never'])
    expect([code, stdout]).toEqual([0, '2 stored.\n'])
    expect(await all(atHome.query('sheet', { order: ['id'] }))).toMatchObject([
      { id: 'a', value: '007', expires: '2099-02-01T00:00:00.000Z', signer: home.peerId },
      { id: 'b', value: 'Zürich', expires: null }
    ])
  })

  test('reports the same bad rows with and without --dry-run, which stores nothing', async () => {
    const file = await saved('mixed.jsonl', [
      { key: 'mixed', value: 'good', expires: '90s' },
      { key: 'mixed', value: 'x'.repeat(70_000) },
      { key: `/iprs/${away.peerId}/theirs`, value: 1 },
      { key: '/iprs/\u001b[2J', value: 1 },
      { key: 'mixed', value: 1, expires: '2001-01-01T00:00Z' },
      { key: 'mixed', value: 1, id: 'i'.repeat(300) },
      { value: 1 }
    ].map(row => JSON.stringify(row)).join('\n'))
    const faults = ['ERR_VALUE_TOO_LARGE', 'ERR_NOT_AUTHORIZED', 'ERR_INVALID_KEY', 'ERR_EXPIRED', 'ERR_ID_TOO_LONG', 'ERR_INVALID_ROW']

    const dry = await drs(['import', file, '--dry-run', '--json', '--dir', join(root, 'unused')])
    expect([dry.code, dry.lines()]).toEqual([1, [{ line: 1, key: 'mixed', id: '', value: 'good', expires: '90s' }, { valid: 1, expired: 0, failed: 6 }]])
    expect(jsonLines(dry.stderr)).toMatchObject(faults.map((code, index) => ({ line: index + 2, error: { code } })))
    expect(existsSync(join(root, 'unused'))).toBe(false)

    const { code, stdout, stderr } = await home.drs(['import', file])
    expect([code, stdout, await valuesAt(atHome, 'mixed')]).toEqual([1, '1 stored, 6 failed.\n', ['good']])
    expect(stderr.trim().split('\n')).toEqual(faults.map((code, index) => expect.stringMatching(new RegExp(`mixed.jsonl: line ${index + 2}: .+ \\(${code}\\)$`))))
    expect(stderr).not.toContain('\u001b')
  })

  test('refuses in a dry run a signer whom the settings do not allow', async () => {
    const { code, stderr } = await withoutReader(['import', '-', '--dry-run', '--dir', home.directory], { input: 'key,value\nk,1\n', env: { DRS_ALLOW_SIGNERS: away.peerId } })
    expect([code, stderr]).toEqual([1, expect.stringContaining('ERR_SIGNER_NOT_ALLOWED')])
  })

  test('ends each slot with its last row, across batches and spellings of the key', async () => {
    // Slot n has n rows under one spelling and then one under the other, so its last row is the first with nothing to wait for.
    const slots = Array.from({ length: 50 }, (_, index) => index + 1)
    const rows = slots.flatMap(slot => [...Array(slot).fill(`ordered,early,${slot}`), `${formatKey('ordered')},last,${slot}`])
    expect((await home.drs(['import', '-'], { input: ['key,value,id', ...rows].join('\n') })).code).toBe(0)
    expect(await valuesAt(atHome, 'ordered')).toEqual(slots.map(() => 'last'))
  })

  test('signs with a named key under a grant', async () => {
    const [owner, robot] = [await newSigner(), await newSigner()]
    await new Keyring(home.directory).add('robot', robot.key)
    const key = `/iprs/${owner.id}/granted`
    const grant = await saved('grant.car', bundleToCar(await createGrant(owner.key, { grantee: robot.id })))
    expect((await home.drs(['import', '-', '--signer', 'robot', '--grant', grant, '--value-format', 'json'], { input: `key,value\n${key},[1]` })).stdout).toBe('1 stored.\n')
    expect(await all(atHome.get(key))).toMatchObject([{ signer: robot.id.toString(), value: [1] }])
  })

  test('publishes rows as they arrive, and stops when it is interrupted', async () => {
    const child = spawn(process.execPath, [MAIN, 'import', '-', '--dir', home.directory])
    onTestFinished(() => { child.kill('SIGKILL') })
    const stderr = text(child.stderr)
    child.stdin.write(`${JSON.stringify({ key: 'streamed', value: 'x'.repeat(200) })}\n`)
    await expect.poll(async () => valuesAt(atHome, 'streamed')).toHaveLength(1)
    child.kill('SIGINT')
    expect([(await once(child, 'exit'))[0], await stderr]).toEqual([1, expect.stringContaining('ERR_INTERRUPTED')])
  })

  test.skipIf(!hasTerminal)('draws a progress bar on a terminal, and clears it', async () => {
    const env = { ...process.env, TERM: 'xterm', NODE: process.execPath, ROWS: await saved('bar.csv', 'key,value\nbar,1\n'), DRS_DIR: home.directory }
    const { stdout } = await promisify(execFile)('script', ['-qec', '"$NODE" dist/cli/main.js import "$ROWS"', '/dev/null'], { env })
    expect(stdout).toBe(`\r\u001b[K[${'#'.repeat(30)}] 100% 1 record\r\u001b[K1 stored.\r\n`)
  })

  test('says when there is no file, no row, no end or no daemon', async () => {
    const results = await Promise.all([
      home.drs(['import', join(root, 'missing.csv')]),
      home.drs(['import', root]),
      home.drs(['import', '-'], { input: 'key,value\n' }),
      withoutReader(['import', '-', '--dir', home.directory], { input: '[{"key": "cut", "value": 1},' }),
      drs(['import', '-', '--dir', join(root, 'unused')], { input: 'key,value\na,1\n' })
    ])
    expect(results.map(({ code, stderr }) => [code, /ERR_\w+/.exec(stderr)?.[0]])).toEqual([[2, 'ERR_INVALID_ARGUMENT'], [1, 'ERR_STORAGE'], [3, 'ERR_NOT_FOUND'], [1, 'ERR_INVALID_FILE'], [1, 'ERR_CONNECTION']])
  })
})
