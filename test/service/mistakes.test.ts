import { execFile } from 'node:child_process'
import { writeFile } from 'node:fs/promises'
import { promisify } from 'node:util'
import { multiaddr } from '@multiformats/multiaddr'
import { describe, expect, it, vi } from 'vitest'
import { createClient } from '../../src/http/client/index.js'
import { createGrant, createNode, createRecord, drs, generateKey, peerIdOfKey, toKey, verifyRecord } from '../../src/index.js'
import { serveGateway } from '../http/support.js'
import { HOUR, TestClock } from '../support/clock.js'
import { all, coded, spyOnWarnings, startNode, tempDirectory, valuesOf } from '../support/fixtures.js'
import { sharedTestnet } from '../support/network.js'

const net = sharedTestnet({ size: 2 })
// Each warning is given only once, and the files that share this worker may have had theirs.
vi.hoisted(() => vi.resetModules())

const signer = await generateKey()
const peer = peerIdOfKey(signer)

describe('options', () => {
  it('are refused if they are misspelt or belong to another call, and nothing is written', async () => {
    const store: any = net.stores[0]
    const client: any = createClient({ url: 'http://127.0.0.1:1' })
    const bundle = await createRecord(signer, { key: 'wrong', value: 1 })
    const mistakes: Array<[() => unknown, string]> = [
      ...['sealedTo', 'seal_to', 'SealTo', 'encryptTo', 'recipients'].map(name => [() => store.publish('wrong', 1, { [name]: [peer] }), 'did you mean sealTo?'] as any),
      [() => store.publish('wrong', 1, { ttl: 5 }), 'ttlMs'],
      [() => store.publish('wrong', 1, { expiresIn: 5 }), 'expiresInMs'],
      [() => store.publish('wrong', 1, { keepalive: true }), 'keepAlive'],
      [() => store.publish('wrong', 1, { keepAlive: 'yes' }), 'true or false'],
      [() => store.publish('wrong', 1, { signers: [peer] }), 'signer'],
      [() => store.publish('wrong', 1, { local: true }), '"local"'],
      [() => store.publish('wrong', 1, 'web-1'), 'as an object'],
      [() => store.delete('wrong', { ids: ['a'] }), 'did you mean id?'],
      [() => store.delete('wrong', { prefix: '/a' }), '"prefix"'],
      [() => store.put('wrong', bundle, { ifVersion: 0 }), '"ifVersion"'],
      [() => store.put('wrong', bundle, { sealedTo: [peer] }), '"sealedTo"'],
      [() => store.get('wrong', { filters: ['id=a'] }), '"filters"'],
      [() => store.get('wrong', { where: 'id=a' }), '"where"'],
      [() => store.resolve('wrong', { version: 1 }), '"version"'],
      [() => all(store.query('wrong', { filter: 'id=a' })), 'filters'],
      [() => all(store.query('wrong', {}, { limit: 1 })), '"limit"'],
      [() => all(store.list({ id: 'a' })), '"id"'],
      [() => store.watch('wrong', { orders: ['id'] }), '"orders"'],
      [() => store.pin('wrong', { signers: [peer] }), '"signers"'],
      [() => all(store.export({ id: 'a' })), '"id"'],
      [() => store.ready({ timeout: 5 }), 'timeoutMs'],
      [() => createRecord(signer, { key: 'k', value: 1, sealedTo: [peer] } as any), 'sealTo'],
      [() => createRecord(signer, { key: 'k', value: 1, keepAlive: true } as any), '"keepAlive"'],
      [() => verifyRecord(bundle, { signer: peer } as any), '"signer"'],
      [() => createGrant(signer, { grantee: peer, prefixes: ['a'] } as any), 'prefix'],
      [() => createGrant(signer, { grantee: peer, scope: 'a' } as any), 'prefix'],
      [() => store.publish('wrong', 1, { ifNotExists: true }), 'ifVersion'],
      [() => store.publish('wrong', 1, { id: 'a' }, { sealTo: [peer] }), 'an argument too many'],
      [() => store.publish('wrong', 1, new Map([['id', 'a']])), 'as an object'],
      [() => all(store.list({ orders: [{ field: 'id', direction: 'desc' }] })), 'descending'],
      [() => all(store.list({ orders: [record => record.id] })), 'two records'],
      [() => createNode({ libp2p: { swarmKey: 'a'.repeat(64) } } as any), 'createNode itself'],
      [() => createNode({ libp2p: { bootstrap: [] } } as any), 'createNode itself'],
      [() => createNode('./data' as any), 'as an object'],
      [() => createNode({ client: 'false' } as any), 'true or false'],
      [() => createNode({ clock: { now: Date.now, after: (ms, run) => setTimeout(run, ms) } } as any), 'cancels'],
      [() => createNode({ clock: { now: () => new Date() } } as any), 'milliseconds'],
      [() => client.get('wrong', { singers: [peer] }), 'signers']
    ]
    for (const [call, cause] of mistakes) {
      await expect((async () => call())(), cause).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT', message: expect.stringContaining(cause) })
    }
    expect(await store.get('wrong')).toEqual([])
  })

  it('are honoured where a sister call would take them', async () => {
    const [store, stranger] = net.stores
    const client = createClient({ url: (await serveGateway({ node: net.nodes[0] })).url })
    await store.publish('k', 'mine', { signer, id: 'a' })
    await stranger.publish('k', 'theirs', { id: 'b' })
    const reads = [
      store.get('k', { signer: peer }),
      store.get('k', { signer }),
      client.get('k', { signer: peer.toString() }),
      all(store.query('k', { signers: [peer] } as any)),
      store.history('k', { signers: [peer], id: 'a' }).then(({ records }) => records)
    ]
    expect((await Promise.all(reads)).map(valuesOf)).toEqual(Array(5).fill(['mine']))
    const seen: unknown[] = []
    const watch = store.watch('k', { id: 'a', onCaughtUp: () => void watch[Symbol.asyncIterator]().return!() })
    for await (const { record } of watch) seen.push(record.value)
    expect(seen).toEqual(['mine'])
  })

  it('are harmless if they are unrelated, undefined, or those of the write that is being read or deleted', async () => {
    const [store] = net.stores
    spyOnWarnings()
    const unrelated = { retries: 3, cache: false, name: 'x', trace: {}, session: 1, offline: true, label: 'a', log: console, sealedTo: undefined }
    const shared = { ...unrelated, id: 'a', signer, expiresInMs: HOUR, timeoutMs: 5_000 } as any
    await store.publish('shared', 1, shared)
    expect(valuesOf(await store.get('shared', shared))).toEqual([1])
    expect((await store.delete('shared', shared)).removed).toBe(true)
  })
})

it('a call that is allowed, but probably a slip, gets a warning', async () => {
  // A node of its own, since each looks at a query's records only a few times a minute.
  const store: any = (await startNode()).services.drs
  const warnings = spyOnWarnings()
  const caughtUp = async (key: string, options: object) => {
    const watch = store.watch(key, { ...options, onCaughtUp: () => void watch.return() })
    return all(watch)
  }
  const slips: Array<[() => Promise<unknown>, string]> = [
    [() => store.publish('slip', 1, { dryRun: true }), '"dryRun" in publish, so it is ignored'],
    [() => store.publish('slip', 1, { sealTo: null }), 'sealTo is null'],
    [() => store.publish('slip', 1, { expiresInMs: Date.now() + HOUR }), 'meant as a date'],
    [() => store.publish(`iprs/${peer}/a`, 1), 'Anyone may write'],
    [() => all(store.query('slip', { filters: ['id==b'] })), 'a single ='],
    [() => store.publish('slip', '{"a":1}', { ifVersion: undefined }), 'ifVersion is undefined'],
    [() => all(store.query('slip', { filters: ['value.a=1'] })), 'stored as text'],
    [() => all(store.query('slip', { orders: ['value.a desc'], limit: 0 })), 'put - in front'],
    [() => all(store.query('slip', { orders: ['value.b'] })), 'order is by "value.b"'],
    [() => store.publish('wrapped', { value: 1, id: 'a' }), 'third argument'],
    [() => all(store.query('wrapped', { filters: ['value.di=a'] })), '"value.di", a field that the records lack'],
    [() => all(store.list({ filters: ['value.lst=a'] })), '"value.lst"'],
    [() => caughtUp('wrapped', { filters: ['value.wtch=a'] }), '"value.wtch"'],
    [() => caughtUp('a%2Fb', {}), 'percent-encoded'],
    [() => all(store.query('slip', { filters: ['id=a,b'] })), 'one value'],
    [() => store.get('sl*'), 'no wildcard'],
    [() => store.publish('slip', 1, { sealTo: undefined }), 'sealTo is undefined'],
    [() => store.publish('slip', 1, { decryptWith: [signer] }), 'seals nothing'],
    [() => store.publish('slip', { pin: 1, sealTo: [`${peer}`] }), 'nothing is sealed'],
    [() => store.publish('slip', { user: 'ann', expiresInMs: 60_000 }), 'expiresInMs is a part of the value'],
    [async () => store.publish('slip', await createRecord(signer, { key: 'slip', value: 1 })), 'with put'],
    [() => store.delete('slip', { notBefore: new Date() }), 'at once'],
    [() => store.publish('secret', 1, { sealTo: [peer] }).then(() => store.publish('secret', 2)), 'replaces a sealed one'],
    [() => store.publish('chain', 1, { scheme: 'chain' }).then(() => store.publish('chain', 2)), 'drops its history'],
    [() => store.publish(`/${peer}/a`, { tags: ['a'], up: true, release: '10' }).then(() => store.publish('typed', { tags: ['a'], up: true, release: '10' })), 'Anyone may write'],
    [() => all(store.query('typed', { filters: ['value.regoin!=eu'] })), '"value.regoin", a field that the records lack'],
    [() => all(store.query('typed', { filters: ['value.tags=a'] })), 'is a list'],
    [() => all(store.query('typed', { filters: ['value.up=1'] })), 'is true or false'],
    [() => all(store.query('typed', { filters: ['value.release>9'] })), '10 comes before 9'],
    [async () => {
      for (const score of ['9', '100']) await store.publish('scores', score, { id: score })
      await all(store.query('scores', { orders: ['-value'] }))
    }, 'order is by "value", which in the records is text, in which 10 comes before 9'],
    [() => all(store.query('typed', { filters: [(record: any) => record.up] })), 'so up is record.value.up'],
    [() => store.publish('releases', { v: '1.10.0' }).then(() => all(store.query('releases', { filters: ['value.v>1.9.0'] }))), '"value.v", which in the records is text'],
    [() => all(store.query('typed', { filters: ['expires<2100000000'] })), 'milliseconds'],
    [() => store.publish('ids', 1, { id: 'web-1' }).then(() => all(store.query('ids', { prefix: 'web' }))), 'id^='],
    [() => store.resolve('ids', { id: undefined }), 'id is undefined in resolve'],
    [async () => {
      const directory = await tempDirectory()
      await writeFile(`${directory}/config.json`, '{}')
      await startNode({ directory })
    }, 'Only the daemon reads'],
    [() => store.publish('endless', 1, { expiresInMs: Infinity }).then(() => store.publish('endless', 2)), 'had no end'],
    [() => store.publish('beat', 1, { keepAlive: true }).then(() => store.publish('beat', 2)), 'was kept alive'],
    [() => store.publish(`/iprs/${peer}/config/`, 1, { signer }), 'slash at the end'],
    [async () => {
      const directory = await tempDirectory()
      await (await startNode({ directory, swarmKey: 'ab'.repeat(32) })).stop()
      await startNode({ directory })
    }, 'had a swarm key'],
    [() => store.get('typed', { signers: undefined }), 'signers is undefined'],
    [() => store.publish('buffer', JSON.parse(JSON.stringify(Buffer.from('hi')))), 'stringified Buffer'],
    [() => store.publish('bytes', Buffer.from('up')).then(() => caughtUp('bytes', { filters: ['value=up'] })), 'is bytes'],
    [() => store.delete('slip', { id: undefined }), 'id is undefined'],
    [() => store.get('typed/'), 'no folder'],
    [() => createGrant(signer, { grantee: peer, prefix: '' }), 'every name'],
    [() => store.publish('token', 'secret').then(() => store.publish('token', '')), 'was not empty'],
    [() => store.publish('token', `${undefined}`), 'slip in a template'],
    [() => store.publish('token', 1, { id: 'a\n' }), 'white space'],
    [() => store.pin('pin*'), 'no wildcard'],
    [() => store.delete('del*'), 'no wildcard'],
    [() => store.history('hist*'), 'no wildcard'],
    [async () => createClient({ url: (await serveGateway({ node: net.nodes[0] })).url }).get('cli*'), 'no wildcard'],
    [() => startNode({ bootstrap: undefined }), 'a network of its own'],
    [async () => drs({ allowSigners: undefined }), 'anyone may write'],
    [() => startNode({ allowSigners: [] }), 'allowSigners is empty'],
    [() => startNode({ announce: ['/ip4/0.0.0.0/tcp/1'] }), 'No other host']
  ]
  for (const [slip] of slips) await slip()
  expect(warnings()).toEqual(slips.map(([, advice]) => expect.stringContaining(advice)))
  await expect(all(store.query('typed', { filters: [async () => false] }))).rejects.toThrow('async function')
})

it('advises on a missing or misplaced id, a reused version, and the history of a record that keeps none', async () => {
  const store = (await startNode()).services.drs
  const advice: string[] = []
  const onProgress = event => event.type === 'drs:advice' && advice.push(event.detail.message)
  for (const id of [undefined, 'a', 'b', undefined, undefined]) await store.publish('k', 1, { id, onProgress })
  await store.history('k', { onProgress })
  for (const id of ['laser', 'laser', 'inkjet']) await store.publish('printers', { id }, { onProgress })
  for (const value of ['a', 'a', 'b']) await store.publish('counted', value, { version: 1, onProgress }).catch(() => {})
  const expected = ['give its id', 'not put with the chain scheme', 'another id in its value', 'reuses the version']
  expect(advice).toEqual(expected.map(text => expect.stringContaining(text)))
})

it('signs a value as it was at the call, though its caller reuses it at once', async () => {
  const store = (await startNode()).services.drs
  const signer = await generateKey()
  const value = { counts: [0], bytes: Uint8Array.of(0) }
  const calls = [1, 2].map(async count => {
    value.counts[0] = value.bytes[0] = count
    return Promise.all([store.publish('reused', value, { id: `${count}` }), createRecord(signer, { key: 'signed', id: `${count}`, value })])
  })
  for (const [, bundle] of await Promise.all(calls)) await store.put('signed', bundle)
  for (const key of ['reused', 'signed']) {
    const records = await all(store.query(key, { orders: ['id'] }))
    expect(records.map(({ value }) => value)).toEqual([1, 2].map(count => ({ counts: [count], bytes: Uint8Array.of(count) })))
  }
})

it('a life that looks like a number of seconds gets a warning', async () => {
  // In a process of its own, since other tests write such records, and the warning is given only once.
  const script = "import * as drs from 'libp2p-drs'; await drs.createRecord(await drs.generateKey(), { key: 'k', value: 1, expiresInMs: 3600 })"
  const { stderr } = await promisify(execFile)(process.execPath, ['--input-type=module', '--eval', script])
  expect(stderr).toContain('was it meant in seconds?')
})

it('a client that knows no server says so when it writes, and when it finds nothing', async () => {
  const store = (await startNode({ client: true })).services.drs
  const advice: string[] = []
  const onProgress = event => {
    if (event.type !== 'drs:advice') return
    advice.push(event.detail.message)
    event.preventDefault()
  }
  await store.publish('a', 1, { onProgress })
  await store.get('b', { onProgress })
  expect(advice).toEqual(Array(2).fill(expect.stringContaining('knows no server')))
})

it("a deletion's receipt says whether there was a record", async () => {
  const [store, other] = net.stores
  await store.publish('d', 1, { signer, id: 'a', expiresInMs: Infinity })
  const removed = async (by, options) => (await by.delete('d', options)).removed
  expect([await removed(store, { signer }), await removed(store, { id: 'a' })]).toEqual([false, false])
  // It knows nothing of the slot, and so has to sign a second tombstone.
  const client = (await startNode({ listen: [], bootstrap: net.nodes[0].getMultiaddrs() })).services.drs
  expect([await removed(client, { signer, id: 'a' }), await removed(other, { signer, id: 'a' })]).toEqual([true, false])
  expect(await store.publish('d', 1)).not.toHaveProperty('removed')
})

it('a deletion that removes nothing gets advice only where the key suggests a slip', async () => {
  const store = (await startNode()).services.drs
  const adviceOn = async (key: string, options = {}) => {
    let advice: string | undefined
    const onProgress = event => {
      if (event.type !== 'drs:advice') return
      advice = event.detail.message
      event.preventDefault()
    }
    await store.delete(key, { ...options, onProgress })
    return advice
  }
  await store.publish('jobs', 1, { id: 'a' })
  await store.publish('jobs', 1, { id: 'b' })
  expect([await adviceOn('none'), await adviceOn('jobs', { id: 'b' }), await adviceOn('jobs', { id: 'b' })]).toEqual(Array(3).fill(undefined))
  expect(await adviceOn('jobs')).toContain('have ids')
  expect(await adviceOn('jobs', { id: 'a', signer })).toContain("another signer's")
})

it.each([
  [{ a: { b: undefined } }, 'undefined, as it does at value.a.b'],
  [{ list: [1, new Date()] }, 'a Date, as it does at value.list[1]'],
  [{ 'the address': multiaddr('/ip4/127.0.0.1') }, 'a Multiaddr, as it does at value["the address"]'],
  [{ link: { '/': 1, bytes: 1 } }, 'the mark of a CID, as it does at value.link'],
  [[NaN], 'NaN, as it does at value[0]'],
  [{ n: 2n ** 64n }, '64 bits, as it does at value.n']
])('a value that cannot be stored is refused with its path: %#', async (value, cause) => {
  await expect(net.stores[0].publish('v', value)).rejects.toMatchObject({ ...coded('ERR_INVALID_VALUE'), message: expect.stringContaining(cause) })
})

it('a node lists its keys by the names that it used, after a restart too, and forgets those that it no longer holds', async () => {
  const [directory, clock] = [await tempDirectory(), new TestClock()]
  const first = await startNode({ directory })
  for (const key of ['apps/web', 'apps/db', 'other']) await first.services.drs.publish(key, 1, { expiresInMs: key === 'other' ? HOUR : Infinity })
  await first.services.drs.publish(toKey('nameless'), 1)
  await first.services.drs.pin('pinned')
  await first.stop()

  const store = (await startNode({ directory, clock })).services.drs
  const names = async query => (await all(store.list({ ...query, orders: ['key'] }))).map(({ name }) => name)
  expect(await names({})).toEqual([undefined, 'apps/db', 'apps/web', 'other'])
  expect([await names({ prefix: 'apps' }), await names({ filters: ['key^=apps/w'], keysOnly: true })]).toEqual([['apps/db', 'apps/web'], ['apps/web']])
  await expect.poll(async () => (clock.advance(5 * HOUR), store.nameOf('other'))).toBeUndefined()
  expect([await store.nameOf(store.pins()[0]), await store.nameOf('apps/db')]).toEqual(['pinned', 'apps/db'])
})
