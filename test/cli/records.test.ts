import { spawnSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { connect } from '../../src/cli/connect.js'
import { createRecord } from '../../src/index.js'
import { bundleToCar } from '../../src/files/car.js'
import { Keyring } from '../../src/node/directory/keyring.js'
import { blockOf } from '../../src/record/blocks.js'
import { DAY, HOUR, TestClock } from '../support/clock.js'
import { drs, spawnDrs, startDaemon } from '../support/daemon.js'
import { all, newSigner, valuesOf } from '../support/fixtures.js'
import { HOSTILE, STEERING, commandLine, expectRefusal, hasTerminal, onTerminal, sharedDirectory, withoutReader } from './support.js'
import type { AdminClient } from '../../src/http/admin-client.js'
import type { Daemon } from '../support/daemon.js'

const root = await sharedDirectory()
const directory = join(root, 'node')
let daemon: Daemon
let client: AdminClient

beforeAll(async () => {
  daemon = await startDaemon(directory)
  client = await connect(directory)
})
afterAll(async () => daemon.stop())

const json = async (...words: string[]) => (await daemon.drs([...words, '--json'])).lines()
const held = async (key: string) => all(client.get(key))

async function file (name: string, contents: string | Uint8Array) {
  await writeFile(join(root, name), contents)
  return join(root, name)
}

async function namedKey (name: string) {
  const { key, id } = await newSigner()
  await new Keyring(directory).add(name, key)
  return id.toString()
}

describe('put, get and delete', () => {
  it('stores VALUE as text, shows it, and deletes it', async () => {
    expect((await daemon.drs(['put', 'text', '007', '--id', 'a', '--expires', '12h'])).stdout).toMatch(/^Stored on 1 replica: version \d+, bafy\w+\n$/)
    expect((await daemon.drs(['get', 'text'])).stdout).toMatch(new RegExp(`^value +007\nid +a\nsigner +${daemon.peerId}\nversion +\\d+\nexpires +\\S+Z \\(in 12h\\)\ncid +bafy\\w+\n$`))
    expect(valuesOf(await held('text'))).toEqual(['007'])
    expect((await daemon.drs(['delete', 'text', '--id', 'a'])).code).toBe(0)
    expectRefusal(await daemon.drs(['get', 'text']), 3, 'ERR_NOT_FOUND', 'No records under "text"')
  })

  it('gives a file and standard input back byte for byte', async () => {
    const bytes = randomBytes(60_000)
    await daemon.drs(['put', 'file', '--file', await file('bytes', bytes)])
    expect((await daemon.drs(['get', 'file', '--raw'])).bytes.equals(bytes)).toBe(true)
    await daemon.drs(['put', 'stdin', '-'], { input: '\ufeffa\r\n' })
    expect(valuesOf(await held('stdin'))).toEqual([new TextEncoder().encode('\ufeffa\r\n')])
  })

  it('keeps structure exactly, from a file as Windows saves it', async () => {
    const value = '{"big":18446744073709551615,"data":{"/":{"bytes":"AQI"}},"link":{"/":"bafkqaaa"},"name":"café"}'
    await daemon.drs(['put', 'json', '--value-format', 'json', '--expires', 'never', '--file', await file('value.json', Buffer.from(`\ufeff${value}\r\n`, 'utf16le'))])
    expect((await daemon.drs(['get', 'json', '--json'])).stdout).toContain('"value":{"big":18446744073709551615,"data":{"/":{"bytes":"AQI"}},"link":{"/":"bafkqaaa"},"name":"café"},"expires":null')
  })

  it('passes on versions, conditions, dates and times to live', async () => {
    expect(await json('put', 'cas', 'one', '--version', '5', '--if-version', '0', '--expires', '2099-01-31T12:00+02:00')).toMatchObject([{ version: 5 }])
    expectRefusal(await daemon.drs(['put', 'cas', 'two', '--if-version', '4']), 1, 'ERR_CONFLICT', '5')
    expect(await held('cas')).toMatchObject([{ value: 'one', expires: '2099-01-31T10:00:00.000Z' }])
    await daemon.drs(['put', 'ttl', 'x', '--ttl', '1h'])
    const [{ scheme, expires }] = await held('ttl')
    expect([scheme, Math.round((Date.parse(expires!) - Date.now()) / HOUR)]).toEqual(['ttl', 1])
    expect((await daemon.drs(['put', 'later', 'x', '--not-before', '1h'])).code).toBe(0)
    expect(await held('later')).toEqual([])
  })

  it('opens a sealed value only with a key in the directory', async () => {
    const { key, id } = await newSigner()
    await daemon.drs(['put', 'sealed', 'secret', '--seal-to', id.toString()])
    expectRefusal(await daemon.drs(['get', 'sealed', '--raw']), 1, 'ERR_NOT_AUTHORIZED', 'sealed to others')
    await new Keyring(directory).add('recipient', key)
    expect(await held('sealed')).toMatchObject([{ value: 'secret', sealed: true }])
  })

  it("writes and deletes under an offline owner's key with a grant, until that is revoked", async () => {
    const owner = await newSigner()
    const vault = join(root, 'vault')
    await new Keyring(vault).add('self', owner.key)
    const grant = join(root, 'grant.car')
    await drs(['grant', daemon.peerId, '--prefix', 'svc', '--expires', '7d', '-o', grant, '--dir', vault])
    expect((await daemon.drs(['inspect', grant])).stdout).toContain(`Valid: a signed grant that lets ${daemon.peerId} write under "/iprs/${owner.id}/svc"`)
    const key = `/iprs/${owner.id}/svc/web`
    expectRefusal(await daemon.drs(['put', key, 'up']), 1, 'ERR_NOT_AUTHORIZED', 'grant')
    await daemon.drs(['put', key, 'up', '--grant', grant])
    expect(await held(key)).toMatchObject([{ value: 'up', signer: daemon.peerId, owner: owner.id.toString() }])
    await daemon.drs(['delete', key, '--grant', grant])
    expect(await held(key)).toEqual([])

    expectRefusal(await daemon.drs(['revoke', grant, '-o', grant]), 2, 'ERR_INVALID_ARGUMENT', 'overwrite the grant')
    const revocation = join(root, 'revocation.car')
    await drs(['revoke', grant, '-o', revocation, '--dir', vault])
    expect((await daemon.drs(['inspect', revocation])).stdout).toContain(`Valid: a revocation by ${owner.id}`)
    await new Keyring(directory).add('owner', owner.key)
    expect((await daemon.drs(['revoke', grant, '--signer', 'owner'])).stdout).toMatch(/^Revoked on 1 replica/)
    expectRefusal(await daemon.drs(['put', key, 'up', '--grant', grant]), 1, 'ERR_REVOKED', 'revoked')
  })

  it('publishes a chain that was signed offline, walks it, and deletes it with a tombstone', async () => {
    const sign = async (name: string, ...words: string[]) => {
      const { bytes } = await drs(['sign', 'chain', ...words, '--dir', join(root, 'offline')])
      return (await json('put', '--bundle', await file(name, bytes)))[0]
    }
    const first = await sign('v1.car', 'v1', '--scheme', 'chain')
    await sign('v2.car', 'v2', '--scheme', 'chain', '--previous', join(root, 'v1.car'))
    expect(await json('history', 'chain')).toMatchObject([{ value: 'v2', parent: first.cid }, { value: 'v1' }])
    expect((await daemon.drs(['history', 'chain', '--version', String(first.version), '--raw'])).stdout).toBe('v1')
    await sign('gone.car', '--tombstone', '--previous', join(root, 'v2.car'))
    expect(await held('chain')).toEqual([])
  })
})

describe('queries, watches and pins', () => {
  let other: string
  beforeAll(async () => {
    other = await namedKey('other')
    await client.publishMany(['/eu/1', '/eu/2', '/eu/3', '/europe', '/us/1'].map((id, index) =>
      ({ key: 'fleet', id, value: { load: index }, version: index + 1, signer: id === '/us/1' ? 'other' : undefined })))
  })
  const ids = async (...words: string[]) => (await json(...words)).map(({ id }) => id)

  it('filters, orders and pages, on the network and locally', async () => {
    expect(await ids('get', 'fleet', '--prefix', '/eu', '--where', 'value.load>0', '--order=-version')).toEqual(['/eu/3', '/eu/2'])
    expect(await ids('get', 'fleet', '--local', '--prefix', '/eu', '--offset', '1', '--limit', '1')).toEqual(['/eu/2'])
    expect(await ids('get', 'fleet', '--signer', 'other')).toEqual(['/us/1'])
    expect((await daemon.drs(['get', 'fleet', '--id', '/europe', '--keys-only'])).stdout).toMatch(new RegExp(`^${daemon.peerId}\t/europe\t4\t\\S+\t7\n$`))
    expect((await daemon.drs(['ls', '--signer', other])).stdout).toMatch(new RegExp(`^fleet\t${other}\t/us/1\t5\t\\S+\t{"load":4}\n$`))
  })

  it('follows changes until Ctrl-C', async () => {
    const watch = spawnDrs(['watch', 'fleet', '--where', 'value.load>=4', '--dir', directory])
    await watch.printed('add')
    await client.publish({ key: 'fleet', id: '/us/1', signer: 'other', value: { load: 9 }, version: 6 })
    await watch.printed('update')
    expect(await watch.stop('SIGINT')).toMatchObject({ code: 0, stdout: `add\t${other}\t/us/1\t5\t{"load":4}\nupdate\t${other}\t/us/1\t6\t{"load":9}\n` })
  })

  it('pins, lists and unpins', async () => {
    expect(await json('pin', 'fleet')).toEqual([{ key: 'fleet', records: 5 }])
    const [{ key }] = await json('pin')
    expect((await daemon.drs(['unpin', key])).code).toBe(0)
    expectRefusal(await daemon.drs(['unpin', 'fleet']), 3, 'ERR_NOT_FOUND', 'not pinned')
  })

  it('prints a link to the dashboard', async () => {
    const code = new URL((await daemon.drs(['dashboard'])).stdout).hash.replace('#code=', '')
    const reply = await fetch(`${daemon.api}/v1/sign-in`, { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify({ code }) })
    expect(reply.status).toBe(200)
  })
})

describe('bad input', () => {
  let before: number
  beforeAll(async () => {
    const { key } = await newSigner()
    const good = await createRecord(key, { key: 'bad', value: 'v' })
    const signature = Buffer.from(good.blocks[0].bytes)
    signature[20] ^= 1
    const forged = blockOf(signature)
    await file('good.car', bundleToCar(good))
    await file('forged.car', bundleToCar({ cid: forged.cid, blocks: [forged, ...good.blocks.slice(1)] }))
    await file('partial.car', bundleToCar({ ...good, blocks: good.blocks.slice(0, 2) }))
    await file('expired.car', bundleToCar(await createRecord(key, { key: 'bad', value: 'v', clock: new TestClock().shift(-3 * DAY) })))
    await file('large', randomBytes(70_000))
    before = (await client.status()).records
  })

  it.each([
    ['put --bundle forged.car', 1, 'ERR_INVALID_SIGNATURE', 'forged'],
    ['put --bundle expired.car', 1, 'ERR_EXPIRED', 'sign it again'],
    ['put --bundle partial.car', 1, 'ERR_MISSING_BLOCK', 'PublicKey'],
    ['put other --bundle good.car', 1, 'ERR_WRONG_KEY', 'signed for the key'],
    ['put --bundle large', 1, 'ERR_INVALID_FILE', 'CAR'],
    ['put --bundle good.car --expires 1h', 2, 'ERR_INVALID_ARGUMENT', 'leave out --expires'],
    ['put bad --file large', 1, 'ERR_VALUE_TOO_LARGE', 'maxValueBytes'],
    ['put bad --file missing', 2, 'ERR_INVALID_ARGUMENT', 'no file "missing"'],
    ['put bad', 2, 'ERR_INVALID_ARGUMENT', 'no value'],
    ['put bad v --expires 2030-02-30', 2, 'ERR_INVALID_ARGUMENT', '--expires: "2030-02-30"'],
    ['put bad v --signer ../identity', 2, 'ERR_INVALID_ARGUMENT', 'cannot name a key'],
    ['put bad v --signer nobody', 1, 'ERR_UNKNOWN_SIGNER', 'drs key list'],
    ['put bad {a} --value-format json', 2, 'ERR_INVALID_ARGUMENT', 'not JSON'],
    ['put /iprs/nobody/x v', 2, 'ERR_INVALID_KEY', '/iprs/<peer id>/<name>'],
    ['get bad --where colour', 2, 'ERR_INVALID_ARGUMENT', 'not a filter'],
    ['gett bad', 2, 'ERR_INVALID_ARGUMENT', 'did you mean get?']
  ])('%s', async (line, exitCode, errorCode, cause) => {
    expectRefusal(await daemon.drs(line.split(' '), { cwd: root }), exitCode, errorCode, cause)
    expect((await client.status()).records).toBe(before)
  })
})

describe('output', () => {
  beforeAll(async () => client.publish({ key: 'hostile', id: HOSTILE, value: `${HOSTILE}\nsigner  somebody` }))

  it('lets no value, id or argument steer a terminal or forge a line', async () => {
    const [text, table, asJson, error] = await Promise.all([['get', 'hostile'], ['ls'], ['get', 'hostile', '--json'], ['get', 'k', `--${HOSTILE}`]].map(async words => daemon.drs(words)))
    for (const output of [text.stdout, table.stdout, asJson.stdout, error.stderr]) {
      expect(output).toContain('\\u009b')
      expect(output).not.toMatch(STEERING)
    }
    expect(text.stdout.match(/^signer/gm)).toHaveLength(1)
    expect(asJson.lines()[0].id).toBe(HOSTILE)
  })

  it.skipIf(!hasTerminal)('spells out controls with --raw on a terminal, and writes no CAR file there', () => {
    expect(onTerminal(['get', 'hostile', '--raw', '--dir', directory])).toBe('a\\u001b[2J\\u009b31m\\u202e\\u0007\\u000db\nsigner  somebody\n')
    expect(onTerminal(['sign', 'k', 'v', '--dir', directory])).toContain('--output')
  })

  it('ends quietly when its reader has gone', async () => {
    expect(await withoutReader(['ls', '--json', '--dir', directory])).toMatchObject({ code: 0, stderr: '' })
  })

  it.skipIf(process.platform !== 'linux')('fails when the output cannot be written', () => {
    const result = spawnSync(`${commandLine(['ls', '--dir', directory])} > /dev/full`, { shell: true, encoding: 'utf8' })
    expectRefusal({ ...result, code: result.status }, 1, 'ERR_STORAGE', 'ENOSPC')
  })

  it('loads no package but commander for a get', async () => {
    const log = join(root, 'modules')
    const hooks = await file('hooks.mjs', `import { appendFileSync } from 'node:fs'
      export function load (url, context, next) { appendFileSync(${JSON.stringify(log)}, url + '\\n'); return next(url, context) }`)
    const register = await file('register.mjs', `import { register } from 'node:module'; register(${JSON.stringify(`file://${hooks}`)})`)
    expect((await daemon.drs(['get', 'hostile'], { node: [process.execPath, '--import', register] })).code).toBe(0)
    const packages = [...(await readFile(log, 'utf8')).matchAll(/.*node_modules\/([^/]+)/g)].map(([, name]) => name)
    expect(new Set(packages)).toEqual(new Set(['commander']))
  })
})
