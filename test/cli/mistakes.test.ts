import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { afterAll, beforeAll, expect, it } from 'vitest'
import { createNode } from '../../src/index.js'
import { send } from '../http/support.js'
import { drs, startDaemon } from '../support/daemon.js'
import { tempDirectory } from '../support/fixtures.js'
import { daemonFor, expectRefusal, sharedDirectory } from './support.js'
import type { Daemon } from '../support/daemon.js'

const directory = await sharedDirectory()
const refusing = '/ip4/127.0.0.1/tcp/1'
let daemon: Daemon
let server

beforeAll(async () => {
  server = await createNode({ replicas: 3 })
  await writeFile(join(directory, 'config.json'), '\n')
  await writeFile(join(directory, 'swarm.key'), 'a'.repeat(64))
  daemon = await startDaemon(directory, ['--lease', '30m', '--gateway', '127.0.0.1:0', '--bootstrap', `${server.getMultiaddrs()[0]},${refusing}`])
})
afterAll(async () => {
  await daemon?.stop()
  await server?.stop()
})

it("warns of an empty config.json, takes the network's replicas, and shows how each bootstrap address fares", async () => {
  const [status, peers] = await Promise.all([daemon.drs(['status']), daemon.drs(['peers'])])
  expect(status.stdout).toMatch(/with 3 replicas[^]*bootstrap +\/ip4\S+ +up\n +\S+ +refused[^]*clock +within a second/)
  expect(peers.stderr).toContain(`${refusing}  refused`)
  expect(daemon.events()).toEqual(expect.arrayContaining(['empty-config', 'bootstrap', 'unread-config', 'warning']))
  await writeFile(join(directory, 'config.json'), '{}')
  await expect.poll(() => daemon.events().filter(event => event === 'unread-config')).toHaveLength(2)
})

it('says when a deletion removed nothing, and names the ids that are there', async () => {
  await daemon.drs(['put', 'web', '{"region":"eu"}', '--id', 'web-1'])
  const { code, stdout, stderr } = await daemon.drs(['delete', 'web', '--id', 'web1'])
  expect([code, stdout.includes('Deleted')]).toEqual([0, false])
  expect(stderr).toMatch(/Nothing of this signer's was removed.*"web1".*ids there are "web-1"/)
})

it('says when a deletion by key alone leaves other records', async () => {
  for (const id of [[], ['--id', '2']]) await daemon.drs(['put', 'colour', 'red', ...id])
  expect((await daemon.drs(['delete', 'colour'])).stderr).toContain('Other records remain')
})

it('explains a filter that matches nothing', async () => {
  const filters = ['id==web-1', 'id="web-1"', 'value.region=eu']
  const results = await Promise.all(filters.map(async filter => daemon.drs(['get', 'web', '--where', filter])))
  expect(results.map(({ stderr }) => stderr)).toEqual(['a single =', 'quotes count', 'stored as text'].map(text => expect.stringContaining(text)))
})

it("gives an HTTP caller the same advice, and does not export over the node's key", async () => {
  const { status, headers } = await send(daemon.gateway!, '/v1/query?key=web&where=id%3D%3Dweb-1')
  expect([status, headers['drs-note']]).toEqual([200, expect.stringContaining('a single =')])
  expect((await send(daemon.gateway!, '/v1/query?key=web&where=value.region%3Deu')).headers['drs-note']).toContain('stored as text')
  expect((await daemon.drs(['get', 'web', '--order', 'value.lod'])).stderr).toContain('a field that the records lack')
  expect((await daemon.drs(['get', 'web', '--id', 'a', '--id', 'web-1'])).stderr).toContain('only the last counts')
  expectRefusal(await daemon.drs(['export', '-o', join(directory, 'identity.key')]), 2, 'ERR_INVALID_ARGUMENT', 'not a CAR file')
})

it('says that rows overwrite each other, and lists and pins by name', async () => {
  const { code, stderr } = await daemon.drs(['import', '-'], { input: 'key,value\nhosts/a,1\nhosts/b,2\nhosts/a,3\n' })
  expect([code, stderr]).toEqual([0, expect.stringMatching(/1 row overwrote.*line 4 did line 2/)])
  const oneLine = await daemon.drs(['import', '-'], { input: JSON.stringify([{ key: 'twice', value: 1 }, { key: 'twice', value: 2 }]) })
  expect(oneLine.stderr).toMatch(/1 row overwrote.*first under the key "twice"/)
  await daemon.drs(['pin', 'hosts/b'])
  const [listed, pins] = await Promise.all([daemon.drs(['ls', '--prefix', 'hosts', '--order', 'key']), daemon.drs(['pin'])])
  expect([listed.stdout, pins.stdout]).toEqual([expect.stringMatching(/^hosts\/a\t.*\t3\nhosts\/b\t.*\t2\n$/), 'hosts/b\n'])
})

it('refuses to publish a key file, and says when a value or a write gives up more than was meant', async () => {
  expectRefusal(await daemon.drs(['put', 'mine', '--file', join(directory, 'identity.key')]), 2, 'ERR_INVALID_ARGUMENT', 'private key')
  const path = join(directory, 'sealed.car')
  expect((await daemon.drs(['sign', 'sealed', '1', '--seal-to', 'self', '-o', path])).stderr).toBe('')
  expect((await daemon.drs(['put', 'car', '--file', path])).stderr).toContain('use --bundle')
  await daemon.drs(['put', '--bundle', path])
  expect((await daemon.drs(['put', 'sealed', '2'])).stderr).toContain('replaces a sealed one')
  await server.services.drs.publish('sealed', 'another')
  expect((await daemon.drs(['get', 'sealed', '--raw'])).stderr).toContain('more records')
  const body = '{"signers":["a"]}'
  const filtered = await send(daemon.gateway!, '/v1/records?key=sealed', { body, headers: { 'content-length': `${body.length}` } })
  expect(filtered).toMatchObject({ status: 400, code: 'ERR_INVALID_ARGUMENT' })
})

it("says when an update leaves the record of another of the directory's keys, and warns of no option of its own", async () => {
  await daemon.drs(['key', 'create', 'deploy'])
  await daemon.drs(['put', 'release', '1', '--signer', 'deploy'])
  expect((await daemon.drs(['put', 'release', '2'])).stderr).toContain('your key "deploy"')
  expect((await daemon.drs(['get', 'release'], { env: { DRS_NETWORK: 'prod' } })).stderr).toContain('this daemon is on "drs"')
  expect((await daemon.drs(['get', 'release'], { env: { DRS_API: 'http://127.0.0.1:1' } })).stderr).toContain(`this daemon is at ${daemon.api}`)
  expect((await daemon.drs(['delete', 'release', '--id', ''])).stderr).toContain('--id is empty')
  await Promise.all([['get', 'release'], ['history', 'release'], ['ls'], ['services']].map(async words => daemon.drs(words)))
  expect(daemon.stderr()).not.toMatch(/is undefined|Only the daemon reads/)
})

it('has the gateway take the file that drs sign writes', async () => {
  const path = join(directory, 'record.car')
  await daemon.drs(['sign', 'signed', 'hello', '-o', path])
  const put = async (body: Uint8Array) => send(daemon.gateway!, '/v1/records', { method: 'PUT', headers: { 'content-type': 'application/vnd.ipld.car; version=1' }, body })
  const car = await readFile(path)
  expect([await put(car.subarray(0, 70)), await put(car)]).toMatchObject([{ status: 400, code: 'ERR_INVALID_FILE' }, { status: 200 }])
  expect((await server.services.drs.resolve('signed')).value).toBe('hello')
})

it('says when a value is empty', async () => {
  const put = async (words: string[], input?: string) => (await daemon.drs(['put', 'token', ...words], { input })).stderr
  expect(await put(['secret'])).toBe('')
  expect(await put([''])).toMatch(/The value is empty[^]*replaces one that was not empty/)
  expect([await put(['-'], ''), await put(['-'], '\n')]).toEqual([expect.stringContaining('is empty'), expect.stringContaining('only a line end')])
  expect(await put(['', '--id', 'member'])).toBe('')
})

it('says when a put adds a record where an update may have been meant, and only the first time', async () => {
  const put = async (...words: string[]) => (await daemon.drs(['put', ...words])).stderr
  expect([await put('db', 'old', '--id', 'main'), await put('db', 'new'), await put('db', 'newer'), await put('db', '1', '--id', 'mian')])
    .toEqual(['', expect.stringContaining('beside the one with the id "main"'), '', ''])
  await server.services.drs.publish('motd', 'old')
  expect([await put('motd', '1', '--id', 'own'), await put('motd', 'new'), await put('motd', 'newer')])
    .toEqual(['', expect.stringContaining("Another signer's record"), ''])
})

it("gives each piece of the daemon's advice once, and none on its own durations", async () => {
  expect((await daemon.drs(['put', 'é ', '1'])).stderr.match(/white space/g)).toHaveLength(1)
  expect((await daemon.drs(['put', 'brief', '1', '--expires', '86400ms'])).stderr).toBe('')
  expect((await daemon.drs(['get', 'web', '--prefix', 'web'])).stderr.match(/selects only/g)).toHaveLength(1)
  expect((await daemon.drs(['history', 'we*'])).stderr).toContain('no wildcard')
})

it.each([
  [['put', 'text', '$TOKEN'], 'slip in a template'],
  [['put', 'text', '[object Object]1'], 'slip in a template'],
  [['history', 'text'], 'not put with the chain scheme'],
  [['export', '-o', join(directory, 'backup.json')], 'will be a CAR file'],
  [['put', 'text', 'a\r'], 'carriage return'],
  [['put', 'text', '1', '--id', ' a'], 'white space'],
  [['get', 'text', '--id', 'undefined'], 'slip in a template'],
  [['delete', 'te*'], 'no wildcard'],
  [['pin', 'te*'], 'no wildcard']
])('has a note for %j', async (words, text) => {
  expect((await daemon.drs(words)).stderr).toContain(text)
})

it('says what a + in a URL stands for, if nothing is found', async () => {
  await server.services.drs.publish('a b', 1, { id: 'c++' })
  const noteOn = async (path: string) => (await send(daemon.gateway!, `/v1/${path}`)).headers['drs-note']
  for (const path of ['records?key=c++', 'records?key=a%20b&id=c++', 'query?key=a%20b&where=id=c++', 'history?key=x+y']) {
    expect(await noteOn(path), path).toContain('%2B')
  }
  expect([await noteOn('records?key=a+b'), await noteOn('records?key=x+y%2B')]).toEqual([undefined, undefined])
  expect((await daemon.drs(['get', 'x y'])).stderr).not.toContain('%2B')
  const watch = (await fetch(`${daemon.gateway}/v1/watch?key=x+y`)).body!.pipeThrough(new TextDecoderStream()).getReader()
  expect((await watch.read()).value).toContain('%2B')
  await watch.cancel()
})

it('says when a setting is present but blank', async () => {
  const home = await tempDirectory()
  const alone = await daemonFor(home, ['--bootstrap', ''], { env: { DRS_SWARM_KEY_FILE: '' } })
  expect(alone.stderr()).toMatch(/--bootstrap is empty[^]*DRS_SWARM_KEY_FILE is empty/)
  expect(alone.events()).not.toContain('warning')
  expect((await drs(['status'], { env: { DRS_DIR: '', HOME: home } })).stderr).toContain('DRS_DIR is empty')
})

it('says that a config.json in the working directory, or a misnamed variable, is not read', async () => {
  const cwd = await tempDirectory()
  await writeFile(join(cwd, 'config.json'), '{"replicas":3}')
  const misled = await startDaemon(await tempDirectory(), [], { cwd, env: { LIBP2P_DRS_REPLICAS: '3' } })
  await misled.stop()
  expect(misled.stderr()).toContain('The config.json in the working directory is not read')
  expect(misled.stderr()).toMatch(/LIBP2P_DRS_REPLICAS.* is not read/)
})

it.each(['if-match', 'if-none-match', 'if-unmodified-since'])('refuses a write with %s, which it would not honour', async name => {
  const token = (await readFile(join(directory, 'api.token'), 'utf8')).trim()
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json', [name]: '*' }
  const reply = await fetch(`${daemon.api}/v1/publish`, { method: 'POST', headers, body: '{"key":"guarded","value":1}' })
  expect([reply.status, await reply.text()]).toEqual([400, expect.stringContaining('give ifVersion')])
  expect(await server.services.drs.get('guarded')).toEqual([])
})

it('says when the lines of a batch replace each other', async () => {
  const token = (await readFile(join(directory, 'api.token'), 'utf8')).trim()
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/x-ndjson' }
  const noteOn = async (...ids: string[]) => {
    const body = ids.map(id => JSON.stringify({ key: 'batch', id, value: 1 })).join('\n')
    return (await fetch(`${daemon.api}/v1/batch/publish`, { method: 'POST', headers, body })).headers.get('drs-note')
  }
  expect([await noteOn('a', 'b'), await noteOn('a', 'a')]).toEqual([null, expect.stringContaining('replace each other')])
})

it('says when a flag of register does something else than was meant', async () => {
  const { stderr } = await daemon.drs(['register', 'web', '--port', '80', '--meta', 'a=1,b=2', '--', 'true', '--check-tcp'])
  expect(stderr).toMatch(/goes to the command[^]*repeat --meta/)
})
