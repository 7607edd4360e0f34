import { CID } from 'multiformats/cid'
import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest'
import { AdminClient } from '../../src/http/admin-client.js'
import { startAdminApi } from '../../src/http/admin.js'
import { QuorumError, createGrant, createRecord, formatKey } from '../../src/index.js'
import { createTestnet } from '../../src/node/testnet.js'
import { HOUR, TestClock } from '../support/clock.js'
import { all, coded, newSigner, startNode, startTestnet, tempDirectory, valuesOf } from '../support/fixtures.js'
import { AUTHORIZED, TOKEN, send, serveAdmin } from './support.js'

const alice = await newSigner()
let testnet, listener, far
let api: AdminClient

beforeAll(async () => {
  testnet = await createTestnet({ size: 3, replicas: 2 })
  far = testnet.nodes[2].services.drs
  listener = await startAdminApi({ node: testnet.nodes[0], token: TOKEN, findSigner: async name => name === 'alice' ? alice.key : undefined })
  api = new AdminClient({ url: listener.url, token: TOKEN })
})
afterAll(async () => {
  await listener.close()
  await testnet.stop()
})

describe('records', () => {
  it('publishes, gets and deletes', async () => {
    const receipt = await api.publish({ key: 'greeting', value: 'hello', id: 'en', expiresInMs: Infinity })
    expect(receipt).toMatchObject({ replicas: 2, changed: true })
    expect((await far.resolve('greeting')).cid.toString()).toBe(receipt.cid.toString())
    expect(await all(api.get('greeting'))).toEqual([
      { key: formatKey('greeting'), cid: receipt.cid, signer: testnet.nodes[0].peerId.toString(), id: 'en', version: receipt.version, scheme: 'range', value: 'hello', expires: null }
    ])
    await api.delete({ key: 'greeting', id: 'en' })
    expect(await all(api.get('greeting'))).toEqual([])
  })

  it.each(['a/b', '..', '../../v1/status', '100%', '%2F', 'a+b c', 'a&key=b#c?', '<b>"x"</b>', 'é😀\n\0'])('takes the key %j as it is', async key => {
    await far.publish(key, key)
    expect(valuesOf(await all(api.get(key)))).toEqual([key])
  })

  it('carries every kind of value', async () => {
    const link = CID.parse('bafkqaaa')
    const value = { bytes: Uint8Array.of(0, 255), link, big: 2n ** 64n - 1n, float: 2 ** 60, routes: { '/': 'index.html' }, none: null }
    await api.publish({ key: 'kinds', value })
    expect((await far.resolve('kinds')).value).toEqual(value)
    await api.publish({ key: 'kinds-again', value: (await all(api.get('kinds')))[0].value })
    expect((await far.resolve('kinds-again')).value).toEqual(value)
  })

  it('signs with a named key, under a grant', async () => {
    const owner = await newSigner()
    const key = `/iprs/${owner.id}/app`
    await expect(api.publish({ key, value: 1, signer: 'alice' })).rejects.toMatchObject(coded('ERR_NOT_AUTHORIZED'))
    await expect(api.publish({ key, value: 1, signer: 'bob' })).rejects.toMatchObject(coded('ERR_UNKNOWN_SIGNER'))
    await api.publish({ key, value: 1, signer: 'alice', grant: await createGrant(owner.key, { grantee: alice.id }) })
    expect(await all(api.get(key))).toMatchObject([{ key, signer: alice.id.toString(), owner: owner.id.toString() }])
  })

  it('passes on schemes, dates, sealing and conditions', async () => {
    const expires = new Date(Date.now() + HOUR)
    await api.publish({ key: 'options', id: 'a', value: 1, expires })
    await api.publish({ key: 'options', id: 'b', value: 2, ttlMs: HOUR })
    await api.publish({ key: 'options', id: 'c', value: 3, sealTo: [alice.id.toString()] })
    await api.publish({ key: 'options', id: 'd', value: 4, notBefore: expires })
    await api.publish({ key: 'options', id: 'e', value: 5, ifVersion: 0, keepAlive: false })
    await expect(api.publish({ key: 'options', id: 'e', value: 6, ifVersion: 0 })).rejects.toMatchObject(coded('ERR_CONFLICT'))
    const records = await all(api.query('options', { order: ['id'] }))
    expect(records).toMatchObject([{ expires: expires.toISOString() }, { scheme: 'ttl' }, { sealed: true }, { value: 5 }])
    expect(records[2]).not.toHaveProperty('value')
  })

  it('walks a chain', async () => {
    const first = await api.publish({ key: 'log', value: 'one', scheme: 'chain' })
    await api.publish({ key: 'log', value: 'two', scheme: 'chain' })
    expect((await api.history('log')).records).toMatchObject([{ value: 'two', parent: first.cid }, { value: 'one' }])
    expect(valuesOf((await api.history('log', { cid: first.cid.toString() })).records)).toEqual(['one'])
  })

  it('puts a bundle, under its own key alone', async () => {
    const bundle = await createRecord(alice.key, { key: 'offline', value: 'signed' })
    await expect(api.put(bundle, { key: 'other' })).rejects.toMatchObject(coded('ERR_WRONG_KEY'))
    await api.put(bundle)
    expect(valuesOf(await far.get('offline'))).toEqual(['signed'])
  })

  it('queries', async () => {
    await api.publishMany([1, 2, 3, 4].map(n => ({ key: 'fleet', id: `/eu/${n}`, value: { n } })))
    expect(valuesOf(await all(api.query('fleet', { prefix: '/eu', where: ['value.n>1', 'value.n<9'], order: ['-value.n'], offset: 1, limit: 1 })))).toEqual([{ n: 3 }])
    const [summary] = await all(api.query('fleet', { keysOnly: true, limit: 1 }))
    expect(summary).toMatchObject({ size: 4, expires: expect.any(String) })
    expect(summary).not.toHaveProperty('value')
    await expect(all(api.query('fleet', { where: ['nonsense'] }))).rejects.toMatchObject(coded('ERR_INVALID_ARGUMENT'))
  })

  it('watches', async () => {
    await far.publish('watched', 1)
    const watch = api.watch('watched')
    expect((await watch.next()).value).toMatchObject({ type: 'add', record: { value: 1 } })
    expect((await watch.next()).value).toEqual({ type: 'caught-up' })
    await far.publish('watched', 2)
    expect((await watch.next()).value).toMatchObject({ type: 'update', record: { value: 2 } })
    await far.delete('watched')
    expect((await watch.next()).value).toMatchObject({ type: 'delete' })
    await watch.return(undefined)
  })
})

describe('batches', () => {
  it('gives each line its own result, and keeps the order within a slot', async () => {
    const results = await api.publishMany([
      { key: 'batch', value: 'first' },
      { key: '', value: 1 },
      { key: 'batch', value: NaN },
      { key: 'batch', value: 1, id: 7 as any },
      { key: 'batch', value: 'x'.repeat(70_000) },
      { key: 'batch', value: 'x'.repeat(9_000_000) },
      { key: 'batch', value: 'second' },
      { key: formatKey('batch'), value: 'last' }
    ])
    expect(results.map(({ error }) => error?.code)).toEqual([undefined, 'ERR_INVALID_KEY', 'ERR_INVALID_VALUE', 'ERR_INVALID_ARGUMENT', 'ERR_VALUE_TOO_LARGE', 'ERR_BODY_TOO_LARGE', undefined, undefined])
    expect(valuesOf(await far.get('batch'))).toEqual(['last'])
  })

  it('exports from one node and imports into another, past the size of one batch', async () => {
    const [from, to] = [await serveAdmin({ node: await startNode() }), await serveAdmin({ node: await startNode() })]
    await from.api.publishMany(Array.from({ length: 20 }, (_, n) => ({ key: `row-${n}`, value: n })))
    const bundles = await all(from.api.export())
    const broken = { ...bundles[0], blocks: bundles[0].blocks.slice(1) }
    expect(await to.api.importMany([...Array(990).fill(broken), ...bundles])).toMatchObject([...Array(990).fill({ error: coded('ERR_MISSING_BLOCK') }), ...Array(20).fill({ outcome: 'stored' })])
    expect(await to.api.importMany(bundles.slice(0, 1))).toEqual([{ outcome: 'unchanged' }])
    expect((await all(to.api.list({ keysOnly: true }))).map(({ cid }) => cid.toString())).toEqual(bundles.map(({ cid }) => cid.toString()))
  })
})

describe('the node', () => {
  it('reports its state, peers and placement', async () => {
    const { cid } = await api.publish({ key: 'placed', value: 1 })
    const status = await api.status()
    expect(status).toMatchObject({ peerId: testnet.nodes[0].peerId.toString(), addresses: testnet.nodes[0].getMultiaddrs().map(String), state: 'connected', peers: 2 })
    expect(status.position).toBe(far.peers().find(({ peerId }) => peerId.equals(status.peerId)).position)
    expect(await api.peers()).toMatchObject([{ state: 'up' }, { state: 'up' }])
    const { text } = await send(listener.url, '/v1/locate?key=placed', { headers: AUTHORIZED })
    expect(JSON.parse(text).replicas).toMatchObject(Array(2).fill({ holds: [cid.toJSON()] }))
  })

  it('pins', async () => {
    await far.publish('pinned', 1)
    expect(await api.pin('pinned')).toBe(1)
    expect(await api.pins()).toEqual([{ key: formatKey('pinned'), name: 'pinned' }])
    expect([await api.unpin('pinned'), await api.unpin('pinned')]).toEqual([true, false])
  })

  it('is ready alone, and not when cut off, where a write keeps its receipt', async () => {
    const { nodes, add } = await startTestnet({ size: 1 })
    const { api, url } = await serveAdmin({ node: nodes[0] })
    expect(await send(url, '/v1/ready')).toMatchObject({ status: 200, text: '{"ok":true}\n' })
    const other = await add({ directory: await tempDirectory() })
    await expect.poll(async () => (await api.status()).state).toBe('connected')
    await other.stop()
    await expect.poll(async () => send(url, '/v1/ready')).toMatchObject({ status: 503, code: 'ERR_NOT_READY' })
    expect((await send(url, '/v1/health')).status).toBe(200)
    const error = await api.publish({ key: 'k', value: 1, timeoutMs: 1_000 }).catch(error => error)
    expect(error).toBeInstanceOf(QuorumError)
    expect(error).toMatchObject({ code: 'ERR_QUORUM', queued: true, receipt: { version: expect.any(Number) } })
  })
})

describe('the listener', () => {
  it('sends heartbeats, and ends a watch when its caller goes', async () => {
    const clock = new TestClock()
    const { url } = await serveAdmin({ node: testnet.nodes[2], clock })
    const watch = vi.spyOn(far, 'watch')
    const reader = (await fetch(`${url}/v1/watch?key=quiet`, { headers: AUTHORIZED })).body!.pipeThrough(new TextDecoderStream()).getReader()
    expect((await reader.read()).value).toBe('event: caught-up\ndata: {"type":"caught-up"}\n\n')
    clock.advance(15_000)
    expect((await reader.read()).value).toBe(':\n\n')
    const { signal } = watch.mock.calls[0][1] as any
    expect(signal.aborted).toBe(false)
    await reader.cancel()
    await expect.poll(() => signal.aborted).toBe(true)
  })

  it('tells watchers when it closes, and then that nothing is running', async () => {
    const { api, close } = await serveAdmin({ node: testnet.nodes[0] })
    const watch = api.watch('quiet')
    await watch.next()
    await close()
    await expect(watch.next()).rejects.toMatchObject(coded('ERR_NOT_STARTED'))
    await expect(api.status()).rejects.toMatchObject({ code: 'ERR_CONNECTION', message: expect.stringContaining('No daemon is running') })
  })

  it('binds loopback, and names a port that is in use', async () => {
    const { hostname, port } = new URL(listener.url)
    expect(hostname).toBe('127.0.0.1')
    await expect(serveAdmin({ node: testnet.nodes[0], port: Number(port) })).rejects.toMatchObject(coded('ERR_ADDRESS_IN_USE'))
  })
})
