import { readFileSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { delegatedRoutingV1HttpApiClient } from '@helia/delegated-routing-v1-http-api-client'
import { defaultLogger } from '@libp2p/logger'
import { createIPNSRecord, marshalIPNSRecord } from 'ipns'
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { createClient } from '../../../src/http/client/index.js'
import { startGateway } from '../../../src/http/gateway.js'
import { createRecord } from '../../../src/index.js'
import { createTestnet } from '../../../src/node/testnet.js'
import { HOUR, MINUTE, TestClock } from '../../support/clock.js'
import { startDaemon } from '../../support/daemon.js'
import { coded, newSigner, startNode, tempDirectory } from '../../support/fixtures.js'
import { send, serveGateway } from '../support.js'

const TYPE = 'application/vnd.ipfs.ipns-record'
const vectors = process.env.DRS_VECTORS_DIR

async function newName (type?: 'Ed25519' | 'secp256k1' | 'RSA') {
  const { key, id } = await newSigner(type)
  const sign = async (sequence: number, lifeMs = HOUR, options?) => Uint8Array.from(marshalIPNSRecord(await createIPNSRecord(key, `/ipfs/bafkqaaa/${sequence}`, sequence, lifeMs, options)))
  return { name: id.toCID(), sign }
}

const put = async ({ url }, name, body: Uint8Array, type = TYPE) => send(url, `/routing/v1/ipns/${name}`, { method: 'PUT', headers: { 'content-type': type }, body })
const get = async ({ url }, name, headers = {}) => fetch(`${url}/routing/v1/ipns/${name}`, { headers: { accept: TYPE, ...headers } })
async function resolve (gateway, name) {
  const response = await get(gateway, name)
  expect(response.status).toBe(200)
  return response.headers.get('content-type') === TYPE ? new Uint8Array(await response.arrayBuffer()) : undefined
}

it("serves Helia's client: publishing through a daemon's gateway, and resolving through another node's", async () => {
  const daemon = await startDaemon(await tempDirectory(), ['--listen', '/ip4/127.0.0.1/tcp/0', '--api', '127.0.0.1:0', '--gateway', '127.0.0.1:0'])
  onTestFinished(async () => { await daemon.stop() })
  const other = await serveGateway({ node: await startNode({ bootstrap: daemon.addresses }) })
  const routers = [daemon.gateway!, other.url].map(url => delegatedRoutingV1HttpApiClient({ url })({ logger: defaultLogger() }))
  for (const type of ['Ed25519', 'secp256k1', 'RSA'] as const) {
    const { name, sign } = await newName(type)
    await expect(routers[0].getIPNS(name)).rejects.toMatchObject({ name: 'NotFoundError' })
    const [older, newer] = [await sign(1), await sign(2)]
    await routers[1].putIPNS(name, older)
    expect(await routers[0].getIPNS(name)).toEqual(older)
    await routers[0].putIPNS(name, newer)
    await expect(routers[1].putIPNS(name, older)).rejects.toMatchObject({ name: 'BadResponseError' })
    expect(await routers[1].getIPNS(name)).toEqual(newer)
  }
})

describe('IPNS routing', () => {
  let testnet, first, second
  beforeAll(async () => {
    testnet = await createTestnet({ size: 3, replicas: 2 })
    first = await startGateway({ node: testnet.nodes[0], requestsPerSecond: 1_000 })
    second = await startGateway({ node: testnet.nodes[2], requestsPerSecond: 1_000 })
  })
  afterAll(async () => {
    await Promise.all([first.close(), second.close()])
    await testnet.stop()
  })

  it.skipIf(vectors == null).each([
    ['v1', false],
    ['v1-v2', true],
    ['v1-v2-broken-v1-value', false],
    ['v1-v2-broken-signature-v2', false],
    ['v1-v2-broken-signature-v1', true],
    ['v2', true]
  ])("judges the specification's vector %s", async (kind, isValid) => {
    const file = readdirSync(join(vectors!, 'ipns')).find(file => file.endsWith(`_${kind}.ipns-record`))!
    const [name, record] = [file.split('_')[0], Uint8Array.from(readFileSync(join(vectors!, 'ipns', file)))]
    expect((await put(first, name, record)).status).toBe(isValid ? 200 : 400)
    expect(await resolve(second, name)).toEqual(isValid ? record : undefined)
  })

  it('sends cache headers', async () => {
    const { name, sign } = await newName()
    expect((await get(first, name)).headers.get('cache-control')).toBe('public, max-age=15')
    const headersAfter = async (record: Uint8Array) => {
      await put(first, name, record)
      return Object.fromEntries((await get(second, name)).headers)
    }
    const headers = await headersAfter(await sign(1, HOUR, { ttlNs: 120_000_000_000n }))
    expect(headers).toMatchObject({ vary: 'Accept', 'access-control-allow-origin': '*', 'cache-control': expect.stringMatching(/^public, max-age=120, stale-while-revalidate=(35\d\d), stale-if-error=\1$/) })
    expect(Math.abs(Date.parse(headers.expires) - Date.parse(headers['last-modified']) - HOUR)).toBeLessThan(MINUTE)
    expect((await get(first, name, { 'if-none-match': headers.etag })).status).toBe(304)
    expect((await headersAfter(await sign(2, HOUR, { ttlNs: 0n })))['cache-control']).toContain('max-age=60,')
    expect((await get(first, name, { 'if-none-match': headers.etag })).status).toBe(200)
    expect((await headersAfter(await sign(3, HOUR, { ttlNs: 10n ** 15n })))['cache-control']).toMatch(/max-age=35\d\d,/)
  })

  it('refuses with the statuses of the specification', async () => {
    const [{ name, sign }, other] = [await newName(), await newName()]
    const record = await sign(1)
    for (const bytes of [await other.sign(1), await sign(1, -MINUTE), new Uint8Array(), record.subarray(0, -1), new Uint8Array(11_000)]) expect((await put(first, name, bytes)).status).toBe(400)
    for (const text of ['example.com', 'bafkqaaa', 'k'.repeat(300), '%zz']) expect([(await put(first, text, record)).status, (await get(first, text)).status], text).toEqual([400, 400])
    for (const type of ['application/json', 'record']) expect(await put(first, name, record, type), type).toMatchObject({ status: 406, text: expect.stringContaining(`Content-Type: ${TYPE}`) })
    for (const headers of [{}, { accept: 'application/json' }, { accept: `${TYPE};q=0` }]) {
      expect(await send(first.url, `/routing/v1/ipns/${name}`, { headers })).toMatchObject({ status: 406, text: expect.stringContaining(`Accept: ${TYPE}`) })
    }
    expect((await get(first, name, { accept: 'text/html, */*;q=0.8' })).status).toBe(200)
    expect((await send(first.url, '/routing/v1/dht/closest/peers/bafkqaaa')).status).toBe(501)
    expect((await send(first.url, `/routing/v1/ipns/${name}`, { method: 'DELETE' })).status).toBe(501)
    expect((await send(first.url, '/routing/v1/nothing')).status).toBe(400)
    expect(await resolve(second, name)).toBeUndefined()
  })

  it('lets no stranger crowd, replace, delete or shorten a name', async () => {
    const { name, sign } = await newName()
    const key = `/ipns/${name}`
    const [older, shorter, record] = [await sign(1, 9 * HOUR), await sign(2, MINUTE), await sign(2)]
    await put(first, name, record)
    const client = createClient({ url: second.url })
    const before = await client.resolve(key)
    for (let count = 0; count < 5; count++) await client.put(key, await createRecord((await newSigner()).key, { key, value: record }))
    // An unknown protobuf field, which no signature covers.
    await put(second, name, Uint8Array.of(...record, 0x78, 1))
    for (const bytes of [older, shorter]) expect(await put(second, name, bytes)).toMatchObject({ status: 409, code: 'ERR_STALE' })
    const stranger = testnet.nodes[1].services.drs
    for (const options of [{ id: 'mine' }, { version: 9 }, { scheme: 'range' }]) await expect(stranger.publish(key, record, options)).rejects.toMatchObject(coded('ERR_NOT_AUTHORIZED'))
    await expect(stranger.delete(key)).rejects.toMatchObject(coded('ERR_NOT_AUTHORIZED'))
    await stranger.publish(key, record, { expiresInMs: 1_000 })
    expect(await client.get(key)).toMatchObject([{ value: record, expires: before!.expires }])
  })

  it('keeps an older record out after a shorter-lived newer one has expired', async () => {
    const clock = new TestClock()
    const gateway = await serveGateway({ node: await startNode({ clock }), clock })
    const { name, sign } = await newName()
    const older = await sign(1, 9 * HOUR)
    await put(gateway, name, older)
    await put(gateway, name, await sign(2, MINUTE))
    clock.advance(HOUR)
    expect((await put(gateway, name, older)).status).toBe(409)
    expect(await resolve(gateway, name)).toBeUndefined()
  })
})
