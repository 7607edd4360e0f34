import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { createClient } from '../../src/http/client/index.js'
import { stringifyJson } from '../../src/http/json.js'
import { createNode, createRecord } from '../../src/index.js'
import { newSigner, startNode } from '../support/fixtures.js'
import { AUTHORIZED, JSON_BODY, send, serveAdmin, serveGateway } from './support.js'

const alice = await newSigner()
let node
beforeAll(async () => { node = await createNode() })
afterAll(async () => node.stop())

const stoppedClock = () => ({ time: 0, now () { return this.time }, after: (ms, callback) => { const timer = setTimeout(callback, ms); return () => clearTimeout(timer) } })
const from = (address: string) => ({ headers: { 'x-forwarded-for': address } })

describe('the gateway', () => {
  it('has none of the routes that sign or administer', async () => {
    const [admin, gateway] = [await serveAdmin({ node }), await serveGateway({ node })]
    const { paths } = JSON.parse((await send(admin.url, '/v1/openapi.json')).text)
    const shared = []
    for (const path of [...Object.keys(paths), '/']) {
      for (const method in paths[path] ?? { get: {} }) if ((await send(gateway.url, path, { method, headers: AUTHORIZED })).status !== 404) shared.push(`${method} ${path}`)
    }
    expect(shared.sort()).toEqual(['get /v1/health', 'get /v1/history', 'get /v1/openapi.json', 'get /v1/query', 'get /v1/ready', 'get /v1/records', 'get /v1/watch', 'put /v1/records'])
  })

  it('never opens a value that is sealed to its node, nor lets a filter probe one', async () => {
    const { url } = await serveGateway({ node })
    await node.services.drs.publish('sealed', 'the secret', { sealTo: [node.peerId] })
    expect((await node.services.drs.resolve('sealed')).value).toBe('the secret')
    const watch = (await fetch(`${url}/v1/watch?key=sealed`)).body!.pipeThrough(new TextDecoderStream()).getReader()
    const texts = [(await watch.read()).value]
    await watch.cancel()
    for (const route of ['records', 'query', 'history']) texts.push((await send(url, `/v1/${route}?key=sealed`)).text)
    for (const text of texts) {
      expect(text).toContain('"sealed":true')
      expect(text).not.toContain('secret')
    }
    expect(await send(url, '/v1/query?key=sealed&where=value%5E%3Dthe')).toMatchObject({ status: 200, text: '' })
  })

  it("passes a stranger's record on without keeping it", async () => {
    const front = await startNode({ client: true, bootstrap: node.getMultiaddrs() })
    const { url } = await serveGateway({ node: front })
    await createClient({ url }).put('passed', await createRecord(alice.key, { key: 'passed', value: 1 }))
    expect(await node.services.drs.get('passed', { local: true })).toHaveLength(1)
    expect(await front.services.drs.get('passed', { local: true })).toEqual([])
  })

  it('takes the largest record, and refuses a larger body', async () => {
    const { url } = await serveGateway({ node })
    const options = { key: 'large', value: new Uint8Array(65_530), scheme: 'chain' }
    const bundle = await createRecord(alice.key, { ...options, previous: await createRecord(alice.key, options) })
    expect((await send(url, '/v1/records', { method: 'PUT', headers: JSON_BODY, body: stringifyJson(bundle) })).status).toBe(200)
    expect(await send(url, '/v1/records', { method: 'PUT', headers: { ...JSON_BODY, 'content-length': 300_000 } })).toMatchObject({ status: 413, code: 'ERR_BODY_TOO_LARGE' })
  })

  it('answers pages from any origin, or from those it is given', async () => {
    const [open, narrow] = [await serveGateway({ node }), await serveGateway({ node, origins: ['https://app.example'] })]
    const allowed = async ({ url }, path: string, origin: string) => (await send(url, path, { headers: { origin } })).headers['access-control-allow-origin']
    for (const path of ['/v1/records?key=a', '/v1/records', '/nothing']) expect(await allowed(open, path, 'https://any.example')).toBe('*')
    expect(await allowed(narrow, '/v1/records?key=a', 'https://app.example')).toBe('https://app.example')
    expect(await allowed(narrow, '/v1/records?key=a', 'https://any.example')).toBeUndefined()
    const preflight = await send(open.url, '/v1/records', { method: 'OPTIONS', headers: { origin: 'https://any.example', 'access-control-request-method': 'PUT' } })
    expect(preflight).toMatchObject({ status: 204, headers: { 'access-control-allow-methods': expect.stringContaining('PUT') } })
  })

  it('limits the rate of an address, whatever it claims to be', async () => {
    const clock = stoppedClock()
    const { url } = await serveGateway({ node, clock, requestsPerSecond: 1 })
    const get = async (address: string) => send(url, '/v1/records?key=a', from(address))
    expect([(await get('192.0.2.1')).status, (await get('192.0.2.2')).status]).toEqual([200, 200])
    expect(await get('192.0.2.3')).toMatchObject({ status: 429, code: 'ERR_RATE_LIMITED', headers: { 'retry-after': '1', 'access-control-allow-origin': '*' } })
    expect((await send(url, '/v1/ready')).status).toBe(200)
    clock.time += 1_000
    expect((await get('192.0.2.3')).status).toBe(200)
  })

  it('tells callers apart behind a trusted proxy, by /64 in IPv6', async () => {
    const { url } = await serveGateway({ node, clock: stoppedClock(), requestsPerSecond: 1, trustedProxies: ['127.0.0.0/8'] })
    const statuses = []
    for (const address of ['2001:db8::1', '2001:db8::2', '2001:db8::3', '2001:db8:1::1']) statuses.push((await send(url, '/v1/records?key=a', from(address))).status)
    expect(statuses).toEqual([200, 200, 429, 200])
  })

  it.each([
    ['ignores the port of an IPv4 caller', ['192.0.2.1:5001', '192.0.2.1:5002', '192.0.2.1', '192.0.2.2:5001']],
    ['ignores the port of an IPv6 caller', ['[2001:db8::1]:5001', '[2001:db8::1]', '2001:db8::1', '[2001:db8:1::1]:5001']],
    ['counts against the proxy what it names by anything but an address', ['unknown', '_hidden', '1.2:3', 'fe80::1%eth0']]
  ])('%s', async (_name, names) => {
    const { url } = await serveGateway({ node, clock: stoppedClock(), requestsPerSecond: 1, trustedProxies: ['127.0.0.1'] })
    const statuses = []
    for (const name of names) statuses.push((await send(url, '/v1/records?key=a', from(name))).status)
    expect(statuses).toEqual([200, 200, 429, 200])
  })

  it('limits watchers, and frees the place of one that leaves', async () => {
    const { url } = await serveGateway({ node, maxWatchers: 2, maxWatchersPerAddress: 1, trustedProxies: ['127.0.0.1'] })
    const watch = async (address: string) => {
      const leaving = new AbortController()
      onTestFinished(() => leaving.abort())
      const response = await fetch(`${url}/v1/watch?key=a`, { ...from(address), signal: leaving.signal })
      return { response, status: response.status, leave: () => leaving.abort() }
    }
    const watchers = [await watch('192.0.2.1'), await watch('192.0.2.1'), await watch('192.0.2.2'), await watch('192.0.2.3')]
    expect(watchers.map(({ status }) => status)).toEqual([200, 429, 200, 503])
    watchers[0].leave()
    await expect.poll(async () => (await watch('192.0.2.1')).status).toBe(200)
    expect((await watch('192.0.2.3')).status).toBe(503)
  })
})

it('has current OpenAPI documents in docs/ (vitest --update rewrites them)', async () => {
  for (const [name, { url }] of Object.entries({ admin: await serveAdmin({ node }), gateway: await serveGateway({ node }) })) {
    const { text } = await send(url, '/v1/openapi.json')
    const document = JSON.parse(text)
    for (const [, kind, id] of text.matchAll(/"\$ref":"#\/components\/(\w+)\/(\w+)"/g)) expect(document.components[kind]).toHaveProperty(id)
    await expect(`${JSON.stringify(document, null, 2)}\n`).toMatchFileSnapshot(`../../docs/openapi-${name}.json`)
  }
})
