import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest'
import { recordStoreTests } from '../../src/adapters/conformance.js'
import { RECORDS } from '../../src/common/defaults.js'
import { createClient, createRecord } from '../../src/http/client/index.js'
import { startGateway } from '../../src/http/gateway.js'
import { stringifyJson } from '../../src/http/json.js'
import { createNode } from '../../src/index.js'
import { HOUR, MINUTE, TestClock } from '../support/clock.js'
import { startHttpServer } from '../support/embedded.js'
import { coded, newSigner, startNode, valuesOf } from '../support/fixtures.js'
import { forgedRecord } from '../support/forge.js'
import { TOKEN, serveAdmin, serveGateway } from './support.js'

const [alice, bob] = [await newSigner(), await newSigner()]
const sign = async (options, { key } = alice) => createRecord(key, { key: 'k', ...options })
const iterate = events => events[Symbol.asyncIterator]()
const nextOf = async watch => {
  const { type, record } = (await watch.next()).value
  return [type, record.value]
}

describe('the client of a gateway', () => {
  const clock = new TestClock()
  let node, listener
  beforeAll(async () => {
    node = await createNode({ clock })
    listener = await startGateway({ node, requestsPerSecond: 10_000 })
  })
  afterAll(async () => {
    await listener.close()
    await node.stop()
  })
  for (const { name, run } of recordStoreTests({ setup: () => createClient({ url: listener.url, clock }), clock })) it(name, run)
})

describe('the client', () => {
  it('uses an admin API, given its token', async () => {
    const { url } = await serveAdmin({ node: await startNode() })
    const client = createClient({ url, token: TOKEN })
    await client.put('k', await sign({ value: 'kept' }))
    expect(valuesOf(await client.get('k'))).toEqual(['kept'])
    await expect(createClient({ url }).get('k')).rejects.toMatchObject(coded('ERR_UNAUTHENTICATED'))
    expect(() => createClient({ url, token: `${TOKEN}\n` })).toThrow(expect.objectContaining(coded('ERR_INVALID_ARGUMENT')))
  })

  it('fails a get and a watch of a record that is over its own limits', async () => {
    const node = await startNode()
    await node.services.drs.publish('k', 'x'.repeat(2_000))
    const client = createClient({ ...await serveGateway({ node }), limits: { maxValueBytes: 1_000 } })
    await expect(client.get('k')).rejects.toMatchObject(coded('ERR_VALUE_TOO_LARGE'))
    await expect(iterate(client.watch('k')).next()).rejects.toMatchObject(coded('ERR_VALUE_TOO_LARGE'))
  })

  it('selects by id and signer, and opens and filters sealed values itself', async () => {
    const node = await startNode()
    const client = createClient(await serveGateway({ node }))
    await client.put('k', await sign({ id: 'a', value: 'plain' }))
    await client.put('k', await sign({ id: 'b', value: 'secret', sealTo: [alice.id] }, bob))
    expect(valuesOf(await client.get('k', { id: 'a' }))).toEqual(['plain'])
    expect(await client.get('k', { signers: [bob.id] })).toMatchObject([{ sealed: true, value: undefined }])
    const watch = iterate(client.watch('k', { filters: ['value=secret'], decryptWith: [alice.key] }))
    expect(await nextOf(watch)).toEqual(['add', 'secret'])
    await client.put('k', await sign({ id: 'b', value: 'other', sealTo: [alice.id] }, bob))
    expect(await nextOf(watch)).toEqual(['unmatch', 'secret'])
    const waiting = watch.next()
    await watch.return()
    expect((await waiting).done).toBe(true)
  })

  it('filters a watch by a number beyond 2^53', async () => {
    const node = await startNode()
    await node.services.drs.publish('k', 1e19)
    const watch = iterate(createClient(await serveGateway({ node })).watch('k', { filters: [{ field: 'value', op: '<', value: 1e20 }] }))
    expect(await nextOf(watch)).toEqual(['add', 1e19])
    await watch.return()
  })

  it('watches across a restart of the gateway, with no duplicates', async () => {
    const node = await startNode()
    const store = node.services.drs
    const { url, close } = await serveGateway({ node })
    const onCaughtUp = vi.fn()
    const watch = iterate(createClient({ url }).watch('k', { onCaughtUp }))
    for (const id of ['stays', 'changes', 'goes']) {
      await store.publish('k', id, { id })
      expect(await nextOf(watch)).toEqual(['add', id])
    }
    await close()
    await store.publish('k', 'changed', { id: 'changes' })
    await store.delete('k', { id: 'goes' })
    await serveGateway({ node, port: Number(new URL(url).port) })
    expect([await nextOf(watch), await nextOf(watch)]).toEqual([['update', 'changed'], ['delete', 'goes']])
    expect(onCaughtUp).toHaveBeenCalledOnce()
    await watch.return()
  })

  it('is a store that another network can consult', async () => {
    const source = await startNode()
    await source.services.drs.publish('k', 'from afar')
    const reader = await startNode({ stores: [createClient(await serveGateway({ node: source }))] })
    await expect.poll(async () => valuesOf(await reader.services.drs.get('k'))).toEqual(['from afar'])
  })

  it('refuses a URL that is not one, and says when nothing answers', async () => {
    expect(() => createClient({ url: 'localhost:8080' })).toThrow(expect.objectContaining(coded('ERR_INVALID_ARGUMENT')))
    const { url, close } = await serveGateway({ node: await startNode() })
    await close()
    await expect(createClient({ url }).get('k')).rejects.toMatchObject(coded('ERR_CONNECTION'))
    await expect(iterate(createClient({ url }).watch('k')).next()).rejects.toMatchObject(coded('ERR_CONNECTION'))
  })
})

describe('the client of a server that lies', () => {
  async function clientOf (answer: (response) => void, options = {}) {
    const { url } = await startHttpServer((request, response) => answer(response.setHeader('content-type', request.headers.accept!)))
    return createClient({ url, ...options })
  }
  const linesOf = (bundles, claims = {}) => bundles.map(bundle => `${stringifyJson({ value: 'claimed', ...claims, bundle })}\n`).join('')
  const eventOf = (type: string, bundle) => `data: ${stringifyJson({ type, record: { value: 'claimed', bundle } })}\n\n`

  it('returns only what is signed, valid and asked for', async () => {
    const clock = new TestClock().shift(-2 * HOUR)
    const bundles = [
      await sign({ value: 'true', version: 2 }),
      await sign({ value: 'replaced', version: 1 }),
      await forgedRecord(alice.key, 'k'),
      await sign({ key: 'other', id: 'x', value: 'of another key' }),
      await sign({ id: 'y', value: 'expired', expiresInMs: HOUR, clock }),
      await sign({ id: 'z', tombstone: true }),
      await sign({ value: 'of another signer' }, bob),
      undefined,
      { cid: 1, blocks: [null] }
    ]
    const client = await clientOf(response => response.end(linesOf(bundles, { expires: '2999-01-01T00:00:00Z' })))
    expect(valuesOf(await client.get('k', { signers: [alice.id] }))).toEqual(['true'])
    expect(await client.get('k', { id: 'none' })).toEqual([])
  })

  it('lets it shorten a time to live, and not lengthen one', async () => {
    const bundle = await sign({ value: 1, ttlMs: HOUR })
    const expiresWhenTold = async (expires: Date) => (await (await clientOf(response => response.end(linesOf([bundle], { expires })))).resolve('k'))!.expires!.getTime()
    const soon = Date.now() + MINUTE
    expect(await expiresWhenTold(new Date(soon))).toBe(soon)
    expect(await expiresWhenTold(new Date(Date.now() + 9 * HOUR))).toBeLessThanOrEqual(Date.now() + HOUR)
  })

  it('never watches backwards, and expires records by its own clock', async () => {
    const [one, two, brief] = [await sign({ value: 1, version: 1 }), await sign({ value: 2, version: 2 }), await sign({ id: 'brief', value: 3, expiresInMs: 30_000 })]
    const events = [['add', two], ['update', one], ['update', two], ['update', await forgedRecord(alice.key, 'k')], ['delete', one], ['delete', brief], ['delete', two], ['add', two], ['add', one], ['add', brief]] as const
    const clock = new TestClock()
    let open
    const watch = iterate((await clientOf(response => (open = response).write(events.map(([type, bundle]) => eventOf(type, bundle)).join('')), { clock })).watch('k'))
    expect([await nextOf(watch), await nextOf(watch), await nextOf(watch)]).toEqual([['add', 2], ['delete', 2], ['add', 3]])
    clock.advance(30_000)
    open.write(':\n\n')
    expect(await nextOf(watch)).toEqual(['expire', 3])
    await watch.return()
  })

  it('holds back a record that comes before its start, and shows it then unless it has gone', async () => {
    const clock = new TestClock()
    const notBefore = new Date(clock.now() + RECORDS.clockSkewMs + 30_000)
    const [early, gone, marker] = [await sign({ id: 'a', value: 'early', notBefore }), await sign({ id: 'b', value: 'gone', notBefore }), await sign({ id: 'c', value: 'marker' })]
    let open
    const watch = iterate((await clientOf(response => (open = response).write(eventOf('add', gone) + eventOf('add', early) + eventOf('delete', gone) + eventOf('add', marker)), { clock })).watch('k'))
    expect(await nextOf(watch)).toEqual(['add', 'marker'])
    clock.advance(30_000)
    open.write(eventOf('delete', marker))
    expect([await nextOf(watch), await nextOf(watch)]).toEqual([['add', 'early'], ['delete', 'marker']])
    await watch.return()
  })

  it('bounds what it reads, and how long it waits', async () => {
    const endless = (text: string) => response => {
      const fill = () => { while (response.write(text)); }
      response.on('drain', fill)
      fill()
    }
    await expect((await clientOf(endless('x'.repeat(65_536)))).get('k')).rejects.toMatchObject(coded('ERR_BODY_TOO_LARGE'))
    await expect((await clientOf(endless(linesOf([await sign({ value: 1 })])), { maxResponseBytes: 100_000 })).get('k')).rejects.toMatchObject(coded('ERR_BODY_TOO_LARGE'))
    await expect((await clientOf(() => {}, { timeoutMs: 50 })).get('k')).rejects.toMatchObject(coded('ERR_TIMEOUT'))
    const many = await Promise.all(['a', 'b', 'c'].map(async id => eventOf('add', await sign({ id, value: 'x'.repeat(1_000) }))))
    const watch = iterate((await clientOf(response => response.write(many.join('')), { maxResponseBytes: 3_000 })).watch('k'))
    await watch.next()
    await watch.next()
    await expect(watch.next()).rejects.toMatchObject(coded('ERR_BODY_TOO_LARGE'))
  })

  it("takes no other record's receipt, and no web page, for an answer", async () => {
    for (const cid of [(await sign({ value: 'other' })).cid, { toString: 1 }]) {
      const client = await clientOf(response => response.end(stringifyJson({ cid, version: 1, replicas: 8, changed: true })))
      await expect(client.put('k', await sign({ value: 1 }))).rejects.toMatchObject(coded('ERR_PROTOCOL'))
    }
    await expect((await clientOf(response => response.setHeader('content-type', 'text/html').end())).get('k')).rejects.toMatchObject(coded('ERR_PROTOCOL'))
  })
})
