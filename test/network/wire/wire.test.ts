import * as dagCbor from '@ipld/dag-cbor'
import fc from 'fast-check'
import { varint } from 'multiformats'
import { describe, expect, it } from 'vitest'
import { DrsError, createRecord } from '../../../src/index.js'
import { FrameReader } from '../../../src/network/wire/frames.js'
import { TestClock } from '../../support/clock.js'
import { all, newSigner, startNode, valuesOf } from '../../support/fixtures.js'
import { packOf, textKey } from '../../support/forge.js'
import { ipldValue, mutationOf } from '../../support/mutations.js'
import { countersOf, misbehave, rawStream, sharedTestnet } from '../../support/network.js'

const key = textKey('k')
const bundle = packOf(await createRecord((await newSigner()).key, { key: 'k', value: 'v' }))
const hash = new Uint8Array(32)
const prefix = length => varint.encodeTo(length, new Uint8Array(varint.encodingLength(length)))
const framed = (body: Uint8Array) => Buffer.concat([prefix(body.byteLength), body])
const frameOf = (...messages) => framed(dagCbor.encode(messages))

const REQUESTS = [
  { op: 'ping', server: false, addresses: [], near: hash, sum: 1 },
  { op: 'reach', addresses: [] },
  { op: 'store', key, bundle, live: 1_000, guard: 1, once: true, sum: 1 },
  { op: 'store', key, bundle, token: hash },
  { op: 'fetch', key, after: hash, most: 0, prefix: 'a', where: [['value.a', '=', 1]] },
  { op: 'fetch', key, slots: [hash] },
  { op: 'history', key, slot: hash, want: [hash] },
  { op: 'reserve', key, claim: bundle },
  { op: 'release', key, slot: hash, token: hash },
  { op: 'watch', key },
  { op: 'unwatch', key },
  { op: 'compare', zones: [[0, 0]] },
  { op: 'pull', zone: [0, 0], have: new Uint8Array(8), after: [hash, hash] }
]
const withOneFieldWrong = samples => fc.constantFrom(...samples).chain((sample: any) =>
  fc.tuple(fc.constantFrom(...Object.keys(sample)), ipldValue).map(([field, value]) => ({ ...sample, [field]: value })))

describe('the frame reader', () => {
  const readAll = (bytes: Uint8Array, chunkBytes: number) => {
    const reader = new FrameReader(4_096, { bytesSent: 0, bytesReceived: 0 })
    const messages = []
    for (let at = 0; at < bytes.byteLength; at += chunkBytes) {
      reader.push({ data: bytes.subarray(at, at + chunkBytes) })
      for (let next = reader.next(); next != null; next = reader.next()) messages.push(...next)
    }
    return messages
  }
  const stream = Uint8Array.from(Buffer.concat(REQUESTS.map(request => frameOf(request))))

  it.each([1, 7, 100, 10_000])('reads frames that arrive %i bytes at a time', chunkBytes => {
    expect(readAll(stream, chunkBytes)).toEqual(dagCbor.decode(dagCbor.encode(REQUESTS)))
  })

  it('answers damage with coded errors alone', () => {
    fc.assert(fc.property(mutationOf([stream]), fc.integer({ min: 16, max: 600 }), (bytes, chunkBytes) => {
      try {
        return readAll(bytes, chunkBytes).length <= REQUESTS.length
      } catch (error) {
        return error instanceof DrsError
      }
    }), { seed: 10, numRuns: 1_500 })
  })
})

describe('a server', () => {
  const { nodes, stores } = sharedTestnet({ size: 1, limits: { maxOffences: 1e9 } })

  it('ignores unknown fields, and answers an unknown request with an error', async () => {
    const { ask } = await rawStream(nodes[0])
    expect(await ask({ op: 'fetch', key: textKey('none'), later: { a: 1 } }, { op: 'teleport' }, {})).toMatchObject([{ items: [] }, { error: 'ERR_UNKNOWN_REQUEST' }, { error: 'ERR_UNKNOWN_REQUEST' }])
  })

  it('answers fuzzed requests with a result or a coded refusal', async () => {
    const { ask } = await rawStream(nodes[0])
    const requests = fc.sample(withOneFieldWrong(REQUESTS), { seed: 11, numRuns: 2_000 })
    const errors = new Set()
    for (let start = 0; start < requests.length; start += 100) {
      for (const { error } of await ask(...requests.slice(start, start + 100))) errors.add(error)
    }
    expect([...errors]).toEqual(expect.arrayContaining([undefined, 'ERR_PROTOCOL', 'ERR_INVALID_KEY']))
    expect([...errors]).not.toContain('ERR_INTERNAL')
  })

  it.each([
    ['an oversized frame, by its prefix alone', prefix(2 ** 20 + 1)],
    ['an endless prefix', new Uint8Array(64).fill(0x80)],
    ['a deep frame', framed(new Uint8Array(100_000).fill(0x81))],
    ['a frame of too many items', frameOf({ n: 0, op: 'ping', junk: Array(70_000).fill([]) })],
    ['an empty frame', frameOf()],
    ['a request with no number', frameOf({ op: 'ping' })]
  ])('resets the stream on %s, and goes on serving', async (_name, bytes) => {
    const { stream, closed, from } = await rawStream(nodes[0])
    stream.send(bytes)
    await closed
    expect(await (await rawStream(nodes[0], from)).ask({ op: 'ping' })).toMatchObject([{ server: true }])
  })

  it('whose replies are fuzzed gives its client only results and coded errors', async () => {
    await stores[0].publish('fuzzed', 'v', { scheme: 'chain' })
    const client = (await startNode({ listen: [], bootstrap: nodes[0].getMultiaddrs(), limits: { maxOffences: 1e9 }, timeoutMs: 300 })).services.drs
    const item = [bundle, 1_000, 0, 0]
    const replies = fc.sample(withOneFieldWrong([
      { items: [item], last: hash, peers: [[hash, [hash]]] },
      { digest: hash },
      { status: 'stale', other: bundle },
      { granted: true, item },
      { hashes: [hash], bundles: [bundle] },
      { error: 'ERR_BUSY', message: '' }
    ]), { seed: 12, numRuns: 300 })
    let asked = 0
    for (const op of ['store', 'fetch', 'history', 'reserve']) misbehave(nodes[0], op, async (_request, honest) => (++asked % 5 === 0 ? undefined : replies.pop()) ?? honest())
    const calls = [async () => client.get('k'), async () => client.publish('k', 1), async () => client.history('fuzzed'), async () => client.publish('k', 1, { ifVersion: 0 }), async () => all(client.query('k', { prefix: 'a' }))]
    for (let index = 0; replies.length > 0; index++) await calls[index % calls.length]().catch(error => expect(error).toBeInstanceOf(DrsError))
  })
})

describe('a peer that asks too much', () => {
  it('is slowed to its rate, loses nothing, and holds nobody else up', async () => {
    const clock = new TestClock()
    const server = await startNode({ clock, limits: { maxRequestsPerSecond: 20 } })
    const { ask } = await rawStream(server)
    let isDone = false
    const flood = ask(...Array(250).fill({ op: 'fetch', key })).finally(() => { isDone = true })
    const honest = (await startNode({ listen: [], bootstrap: server.getMultiaddrs() })).services.drs
    await honest.publish('k', 'v')
    expect([valuesOf(await honest.get('k')), isDone]).toEqual([['v'], false])
    await expect.poll(() => clock.advance(1_000) ?? isDone).toBe(true)
    expect((await flood).filter(({ items }) => items != null)).toHaveLength(250)
  })

  it('and never reads is served only as far as the bound on unsent replies, then dropped', async () => {
    const clock = new TestClock()
    const server = await startNode({ clock })
    for (let id = 0; id < 10; id++) await server.services.drs.publish('k', new Uint8Array(60_000), { id: `${id}` })
    const { stream, closed } = await rawStream(server)
    stream.pause()
    stream.send(frameOf(...Array.from({ length: 250 }, (_, n) => ({ n, op: 'fetch', key }))))
    await expect.poll(() => countersOf(server).bytesSent).toBeGreaterThan(2 ** 21)
    let isClosed = false
    void closed.then(() => { isClosed = true })
    await expect.poll(() => clock.advance(10_000) ?? isClosed).toBe(true)
    expect(countersOf(server).requestsServed).toBeLessThan(12)
  })

  it('and never finishes a frame is dropped', async () => {
    const clock = new TestClock()
    const { stream } = await rawStream(await startNode({ clock }))
    stream.send(prefix(100_000))
    await expect.poll(() => {
      if (stream.status === 'open') stream.send(Uint8Array.of(0))
      return clock.advance(10_000) ?? stream.status
    }).toBe('reset')
  })
})
