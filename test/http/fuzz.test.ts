// Whatever a request holds, the answer is a result or a coded refusal, and never a 500.
import { connect } from 'node:net'
import fc from 'fast-check'
import { createIPNSRecord, marshalIPNSRecord } from 'ipns'
import { afterAll, beforeAll, expect, it } from 'vitest'
import { startAdminApi } from '../../src/http/admin.js'
import { startGateway } from '../../src/http/gateway.js'
import { stringifyJson } from '../../src/http/json.js'
import { queryString } from '../../src/http/wire.js'
import { createGrant, createNode, createRecord } from '../../src/index.js'
import { newSigner } from '../support/fixtures.js'
import { ipldValue, mutationOf } from '../support/mutations.js'
import { AUTHORIZED, JSON_BODY, TOKEN, send } from './support.js'

const runs = (share: number) => ({ seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: share * Number(process.env.FUZZ_SCALE ?? 1) })

const alice = await newSigner()
const bundle = await createRecord(alice.key, { key: 'k', value: { a: 1 } })
const grant = await createGrant(alice.key, { grantee: alice.id })
let node, admin, gateway

beforeAll(async () => {
  node = await createNode()
  await node.services.drs.put('k', bundle)
  admin = await startAdminApi({ node, token: TOKEN })
  gateway = await startGateway({ node, requestsPerSecond: 100_000 })
})
afterAll(async () => {
  await Promise.all([admin.close(), gateway.close()])
  await node.stop()
})

function expectSound ({ status, code, text }: { status: number, code?: string, text: string }) {
  expect(text).not.toContain('ERR_INTERNAL')
  if (status !== 200) expect(code, `${status} ${text}`).toMatch(/^ERR_/)
}

const words = fc.constantFrom<any>(
  'k',
  '',
  '0',
  '1',
  '-1',
  'true',
  'never',
  'chain',
  'ttl',
  'fresh',
  'ipns',
  '00',
  '1220',
  '0000',
  '9'.repeat(30),
  '__proto__',
  'value.a=1',
  'value.a.b^=',
  '-version',
  'expires<x',
  'signer=',
  'key=/iprs/',
  '{',
  '{}',
  '{"field":"value","op":"=","value":{}}',
  '{"field":1}',
  '2030-01-01T00:00:00Z',
  '0001-01-01T00:00:00Z',
  `/iprs/${alice.id}/a`,
  `/ipns/${alice.id}`,
  `${alice.id}`,
  `${bundle.cid}`,
  'bafkqaaa',
  '\ud800'
)
const someOf = (names: string[], value) => fc.array(fc.tuple(fc.constantFrom(...names), value), { maxLength: 3 }).map(Object.fromEntries)

it('with any parameters', async () => {
  const paging = ['key', 'multihash', 'prefix', 'where', 'order', 'offset', 'limit', 'keysOnly', 'bundle', 'signer']
  const routes = { records: ['key', 'multihash', 'id', 'local', 'signer'], query: paging, history: ['key', 'id', 'version', 'cid', 'signer'], locate: ['key', 'multihash'], export: ['key', 'multihash'] }
  const paths = Object.entries(routes).map(([route, names]) => someOf(names, fc.oneof(words, fc.array(words, { maxLength: 2 }), fc.string())).map(given => `/v1/${route}${queryString({ key: 'multihash' in given ? undefined : 'k', ...given })}`))
  await fc.assert(fc.asyncProperty(fc.oneof(...paths), async path => expectSound(await send(admin.url, path, { headers: AUTHORIZED }))), runs(300))
})

it('with any fields', async () => {
  const names = ['key', 'value', 'id', 'version', 'ifVersion', 'signer', 'grant', 'scheme', 'expires', 'expiresInMs', 'notBefore', 'ttlMs', 'beacon', 'validity', 'sealTo', 'keepAlive']
  const fitting = fc.constantFrom<any>(
    { scheme: 'fresh' },
    { scheme: 'chain' },
    { scheme: 'ttl' },
    { scheme: bundle.cid },
    { grant },
    { grant: bundle },
    { sealTo: [] },
    { sealTo: ['x'] },
    { sealTo: [`${alice.id}`] },
    { keepAlive: true },
    { beacon: { round: 2 ** 53 - 1, signature: 'zz' } },
    { ttlMs: 0 },
    { ttlMs: 2 ** 53 - 1 },
    { expiresInMs: -1e300 },
    { expiresInMs: 0.5 },
    { expires: 'never' },
    { version: 2 ** 53 - 1 },
    { ifVersion: 0 },
    { key: `/ipns/${alice.id}` },
    { value: 10n ** 20n - 1n },
    { value: { '/': 1, bytes: 1 } },
    { value: { '\ud800': 1, a: 1 } },
    { validity: {} },
    { notBefore: '9999-12-31T23:59:59Z' }
  )
  const parts = fc.array(fc.oneof(fitting, fitting, someOf(names, fc.oneof(words, ipldValue))), { maxLength: 3 })
  await fc.assert(fc.asyncProperty(parts, fc.nat(), async (parts, n) => {
    expectSound(await send(admin.url, '/v1/publish', { method: 'POST', headers: { ...AUTHORIZED, ...JSON_BODY }, body: stringifyJson(Object.assign({ key: `k${n}`, value: 1 }, ...parts)) }))
  }), runs(300))
})

it('with damaged bodies', async () => {
  const [signed, publication] = [bundle, { key: 'k', value: [1, 'a', bundle.cid, new Uint8Array(3)] }].map(data => Buffer.from(stringifyJson(data)))
  const targets = [
    [gateway, 'PUT', '/v1/records', 'application/json', signed],
    [gateway, 'PUT', `/routing/v1/ipns/${alice.id.toCID()}`, 'application/vnd.ipfs.ipns-record', marshalIPNSRecord(await createIPNSRecord(alice.key, '/ipfs/bafkqaaa', 1, 3_600_000))],
    [admin, 'POST', '/v1/decode', 'application/json', signed],
    [admin, 'POST', '/v1/batch/import', 'application/x-ndjson', signed],
    [admin, 'POST', '/v1/batch/publish', 'application/x-ndjson', publication]
  ] as const
  for (const [{ url }, method, path, type, sample] of targets) {
    await fc.assert(fc.asyncProperty(mutationOf([sample]), async body => expectSound(await send(url, path, { method, headers: { ...AUTHORIZED, 'content-type': type }, body }))), runs(60))
  }
})

it('with damaged requests', async () => {
  const samples = [
    'GET /v1/query?key=k&where=value.a%3D1 HTTP/1.1\r\nHost: localhost\r\nOrigin: http://a.example\r\n\r\n',
    'PUT /v1/records HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n\r\n'
  ].map(text => Buffer.from(text))
  await fc.assert(fc.asyncProperty(mutationOf(samples), async bytes => {
    const text = Buffer.concat(await connect(Number(new URL(gateway.url).port), '127.0.0.1').end(bytes).toArray().catch(() => [])).toString()
    if (text !== '') expectSound({ status: Number(text.split(' ')[1]), code: /"code":"(\w+)"/.exec(text)?.[1], text })
  }), runs(200))
  expect((await send(gateway.url, '/v1/records?key=k')).text).toContain(bundle.cid.toString())
})
