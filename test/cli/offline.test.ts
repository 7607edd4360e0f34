import { readFileSync } from 'node:fs'
import { readFile, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import * as dagCbor from '@ipld/dag-cbor'
import { expect, it } from 'vitest'
import { createRecord } from '../../src/index.js'
import { bundleToCar } from '../../src/files/car.js'
import { openDatastore } from '../../src/node/directory/datastores.js'
import { Keyring } from '../../src/node/directory/keyring.js'
import { blockOf } from '../../src/record/blocks.js'
import { QUICKNET } from '../../src/record/schemes/fresh.js'
import { drs } from '../support/daemon.js'
import { startHttpServer } from '../support/embedded.js'
import { all, newSigner, startNode, tempDirectory } from '../support/fixtures.js'
import { heldBy } from '../support/network.js'
import { HOSTILE, STEERING, expectRefusal, withoutReader } from './support.js'

async function workplace () {
  const cwd = await tempDirectory()
  return { cwd, run: async (line: string, input?: Uint8Array) => drs(line.split(' '), { cwd, input, env: { DRS_DIR: 'data' } }) }
}

it('creates, exports, imports and lists keys, and replaces none', async () => {
  const { cwd, run } = await workplace()
  const [created] = (await run('key create one --type secp256k1 --json')).lines()
  expectRefusal(await run('key create one'), 1, 'ERR_CONFLICT', 'already')
  await run('key export one -o one.key')
  expect((await stat(join(cwd, 'one.key'))).mode & 0o777).toBe(0o600)
  await run('key import two -', await readFile(join(cwd, 'one.key')))
  expect((await run('key list')).stdout).toBe(`one\tsecp256k1\t${created.peerId}\ntwo\tsecp256k1\t${created.peerId}\n`)
})

it('draws a bundle, and says why it is or is not valid', async () => {
  const { run } = await workplace()
  const { key, id } = await newSigner('RSA')
  const bundle = await createRecord(key, { key: 'k', id: HOSTILE, value: HOSTILE })
  const good = await run('inspect - --key k', bundleToCar(bundle))
  expect(good.code).toBe(0)
  expect(good.stdout).toMatch(new RegExp(`^Signature ${bundle.cid}.*├─ pubKey → PublicKey.*└─ signee → Record.*\n\nValid: a record .* signed by ${id}`, 's'))
  expect(good.stdout).not.toMatch(STEERING)

  bundle.blocks[1].bytes[bundle.blocks[1].bytes.length - 1] ^= 1
  const bad = await run('inspect - --json', bundleToCar(bundle))
  expect(bad.code).toBe(1)
  expect(bad.lines()).toMatchObject([{ valid: false, code: 'ERR_INVALID_RECORD', dag: { links: { signee: { remark: 'does not hash to its CID' } } } }])
})

it('judges a block with more fields than the stack has room for', async () => {
  const block = blockOf(dagCbor.encode(Object.fromEntries(Array.from({ length: 20_000 }, (_, index) => [index.toString(36), 0]))))
  // A small stack keeps the block, and so the test, small.
  const options = { input: bundleToCar({ cid: block.cid, blocks: [block] }), node: [process.execPath, '--stack-size=150'] }
  const { code, stdout, stderr } = await drs(['inspect', '-', '--dir', await tempDirectory()], options)
  expect([code, stderr, stdout.slice(-400)]).toEqual([1, '', expect.stringContaining('Not valid')])
})

it.skipIf(process.platform === 'win32')('spares the file that it would replace when a record cannot be written', async () => {
  const directory = await tempDirectory()
  const { key } = await newSigner()
  await new Keyring(directory).add('self', key)
  const [file, previous] = [join(directory, 'current.car'), bundleToCar(await createRecord(key, { key: 'k', value: 1 }))]
  await writeFile(file, previous)
  const node = ['sh', '-c', 'ulimit -f 0 && exec "$@"', 'sh', process.execPath]
  expectRefusal(await drs(['sign', 'k', '2', '--previous', file, '-o', file, '--dir', directory], { node }), 1, 'ERR_STORAGE', 'EFBIG')
  expect(await readFile(file)).toEqual(previous)
})

const vectors = process.env.DRS_VECTORS_DIR

it.skipIf(vectors == null)('signs a fresh record with the beacon of a relay', async () => {
  const { run } = await workplace()
  const beacon = JSON.parse(readFileSync(join(vectors!, 'drand-quicknet.json'), 'utf8')).beacons.at(-1)
  const relay = await startHttpServer(({ url }, response) => response.end(url === `/${QUICKNET.hash}/public/latest` ? JSON.stringify(beacon) : ''))
  await run(`sign k v --scheme fresh --expires 2099-01-01 -o fresh.car --drand-url ${relay.url}`)
  expect((await run('inspect fresh.car --json')).lines()).toMatchObject([{ valid: true, dag: { links: { signee: { fields: { scheme: 'fresh', validity: { round: beacon.round } } } } } }])
})

it('finds damage in a store and removes it, after which a neighbour restores the records', async () => {
  const { cwd, run } = await workplace()
  const directory = join(cwd, 'data')
  const neighbour = await startNode()
  const node = await startNode({ directory, bootstrap: neighbour.getMultiaddrs() })
  const keys = ['a', 'b', 'c']
  for (const key of keys) expect(await node.services.drs.publish(key, key)).toMatchObject({ replicas: 2 })
  await node.stop()
  const datastore = await openDatastore(directory)
  const [garbled, missing] = await all(datastore.queryKeys({ prefix: '/drs/r/' }) as AsyncIterable<any>)
  await datastore.put(garbled, new Uint8Array([1, 2, 3]))
  await datastore.delete(missing)
  await datastore.close()

  expect(await run('check')).toMatchObject({ code: 1, stdout: expect.stringContaining('drs check --repair') })
  // It finishes whether or not its report is read.
  expect(await withoutReader(['check', '--repair', '--dir', directory])).toMatchObject({ code: 0, stderr: '' })
  expect((await run('check --json')).lines()).toEqual([{ records: 1, unverified: 0, problems: 0, repaired: false }])

  // Local reads mend nothing.
  const again = await startNode({ directory })
  await expect.poll(async () => Promise.all(keys.map(async key => heldBy([again], key)))).toEqual(keys.map(key => [[key]]))

  await writeFile(join(directory, 'config.json'), '{"datastore":"sqlite"}')
  expectRefusal(await run('check'), 2, 'ERR_INVALID_ARGUMENT', 'holds a level store')
})
