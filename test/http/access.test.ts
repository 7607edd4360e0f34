import { createHmac } from 'node:crypto'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { createNode } from '../../src/index.js'
import { HOUR, MINUTE, TestClock } from '../support/clock.js'
import { AUTHORIZED, JSON_BODY, TOKEN, send, serveAdmin } from './support.js'

let node
beforeAll(async () => { node = await createNode() })
afterAll(async () => node.stop())

describe('the admin API', () => {
  it('needs the token on every route but a few', async () => {
    const { url } = await serveAdmin({ node })
    const { paths } = JSON.parse((await send(url, '/v1/openapi.json')).text)
    const open = []
    for (const path in paths) {
      for (const method in paths[path]) if ((await send(url, path, { method })).status !== 401) open.push(path)
    }
    expect(open.sort()).toEqual(['/v1/health', '/v1/openapi.json', '/v1/proof', '/v1/ready', '/v1/sign-in'])
    for (const authorization of ['Bearer', `Bearer ${TOKEN}x`, `Bearer ${TOKEN.slice(0, -1)}`, `Basic ${TOKEN}`, TOKEN]) {
      expect(await send(url, '/v1/status', { headers: { authorization } })).toMatchObject({ status: 401, code: 'ERR_UNAUTHENTICATED', headers: { 'www-authenticate': 'Bearer' } })
    }
  })

  it('refuses foreign hosts and origins, even with the token', async () => {
    const { url } = await serveAdmin({ node, allowedHosts: ['Node-1'] })
    const statusWith = async headers => (await send(url, '/v1/status', { headers: { ...AUTHORIZED, ...headers } })).status
    for (const host of ['localhost:1234', '[::1]:80', 'node-1:4002']) expect(await statusWith({ host }), host).toBe(200)
    for (const host of ['other.example', '127.0.0.1.example', 'localhost.example', 'localhost@other.example', '192.0.2.1']) expect(await statusWith({ host }), host).toBe(403)
    expect(await statusWith({ origin: url })).toBe(200)
    for (const origin of ['http://other.example', 'http://127.0.0.1:1', 'null']) expect(await statusWith({ origin }), origin).toBe(403)
  })

  it('proves that it knows the token', async () => {
    const { url } = await serveAdmin({ node })
    const nonce = 'ab'.repeat(16)
    expect(JSON.parse((await send(url, `/v1/proof?nonce=${nonce}`)).text)).toEqual({ proof: createHmac('sha256', TOKEN).update(`${new URL(url).host}:${nonce}`).digest('hex') })
  })

  it('trades a code, once and in time, for a session that ends', async () => {
    const clock = new TestClock()
    const { url, api } = await serveAdmin({ node, clock })
    const signIn = async (link: string) => send(url, '/v1/sign-in', { method: 'POST', headers: JSON_BODY, body: JSON.stringify({ code: link.split('#code=')[1] }) })
    const [first, second] = [await api.dashboardLink(), await api.dashboardLink()]
    const headers = { authorization: `Bearer ${JSON.parse((await signIn(first)).text).token}` }
    expect((await signIn(first)).status).toBe(401)
    clock.advance(11 * MINUTE)
    expect((await signIn(second)).status).toBe(401)
    expect((await send(url, '/v1/status', { headers })).status).toBe(200)
    expect((await send(url, '/v1/sign-in/code', { method: 'POST', headers })).status).toBe(403)
    clock.advance(12 * HOUR)
    expect((await send(url, '/v1/status', { headers })).status).toBe(401)
  })

  it('names what is wrong with a request', async () => {
    const { url } = await serveAdmin({ node })
    const get = async (path: string) => send(url, path, { headers: AUTHORIZED })
    const publish = async (body, headers = JSON_BODY) => send(url, '/v1/publish', { method: 'POST', headers: { ...AUTHORIZED, ...headers }, body })
    const refusal = (status: number, words: string) => ({ status, text: expect.stringContaining(words) })
    expect(await get('/v1/records')).toMatchObject(refusal(400, 'The key is missing'))
    expect(await get('/v1/records?key=100%')).toMatchObject(refusal(400, 'percent-encoded'))
    expect(await get('/v1/records?key=a&key=b')).toMatchObject(refusal(400, 'expected string'))
    expect(await get('/v1/records?key=a&locl=true')).toMatchObject(refusal(400, 'no parameter \\"locl'))
    expect(await get('/v1/watch?key=a&where=x')).toMatchObject(refusal(400, 'is not a filter'))
    expect(await get(`/v1/records?key=${'k'.repeat(20_000)}`)).toMatchObject(refusal(431, 'ERR_BODY_TOO_LARGE'))
    expect(await get('/v1/nothing')).toMatchObject(refusal(404, 'ERR_UNKNOWN_REQUEST'))
    expect(await get('/assets/http/../../package.json')).toMatchObject(refusal(404, 'ERR_UNKNOWN_REQUEST'))
    expect(await publish('{"key":"a"}')).toMatchObject(refusal(400, 'value'))
    expect(await publish('{"key":"a","value":1,"expires":"2030-02-30T00:00:00Z"}')).toMatchObject(refusal(400, 'expires'))
    expect(await publish('{"key":"a","value":1,"expires":"2001-01-01T00:00:00Z"}')).toMatchObject(refusal(400, 'ERR_EXPIRED'))
    expect(await publish('{"key":"a","value":1,"ifVersion":5}')).toMatchObject(refusal(409, 'ERR_CONFLICT'))
    expect(await publish(Buffer.from('{"key":"a","value":"\xe9"}', 'latin1'))).toMatchObject(refusal(400, 'not UTF-8'))
    for (const type of ['text/plain', 'json', '']) expect(await publish('{"key":"a","value":1}', { 'content-type': type }), type).toMatchObject(refusal(415, 'application/json'))
    expect(await node.services.drs.get('a')).toEqual([])
  })
})
