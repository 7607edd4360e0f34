import { describe, expect, it, onTestFinished } from 'vitest'
import { createRecord } from '../../../src/index.js'
import { Subscriptions } from '../../../src/service/watch/subscriptions.js'
import { Flag, OWN } from '../../../src/store/layout.js'
import { HOUR, MINUTE, SECOND, TestClock } from '../../support/clock.js'
import { newSigner, startNode, startTestnet } from '../../support/fixtures.js'
import { packOf } from '../../support/forge.js'
import { byDistance, heldBy, misbehave, plant, runtimeOf, sharedTestnet } from '../../support/network.js'

const alice = await newSigner()

/** Collects events in the background, and resolves once the first records are in. */
async function follow (store, key, options = {}) {
  const events: any[] = []
  const caughtUp = Promise.withResolvers<void>()
  const watch = store.watch(key, { ...options, onCaughtUp: caughtUp.resolve })
  onTestFinished(async () => { await watch.return() })
  void (async () => { for await (const { type, record } of watch) events.push([type, record.value]) })()
  await caughtUp.promise
  return events
}

describe('a watch', () => {
  const clock = new TestClock()
  const { nodes } = sharedTestnet({ size: 5, replicas: 3, clock })
  const outsiders = key => byDistance(nodes, key).slice(3).map(node => node.services.drs)

  it('gives the current records, then each change once', async () => {
    const [writer, watcher] = outsiders('k')
    await writer.publish('k', 'a1', { id: 'a' })
    const events = await follow(watcher, 'k')
    const expected = [['add', 'a1']]
    expect(events).toEqual(expected)
    const step = async (action, ...event) => {
      await action
      expected.push(event)
      await expect.poll(() => events).toEqual(expected)
    }
    await step(writer.publish('k', 'b1', { id: 'b', expiresInMs: MINUTE }), 'add', 'b1')
    await step(writer.publish('k', 'a2', { id: 'a' }), 'update', 'a2')
    await step(writer.delete('k', { id: 'a' }), 'delete', 'a2')
    await writer.publish('k', 'c1', { id: 'c', notBefore: new Date(clock.now() + HOUR) })
    await step(clock.advance(MINUTE), 'expire', 'b1')
    await step(clock.advance(HOUR), 'add', 'c1')
  })

  it('takes filters, and says when an update leaves them', async () => {
    const [writer, watcher] = outsiders('filtered')
    const events = await follow(watcher, 'filtered', { filters: ['value.up=true'] })
    await writer.publish('filtered', { up: false }, { id: 'never' })
    await writer.publish('filtered', { up: true })
    await expect.poll(() => events).toHaveLength(1)
    await writer.publish('filtered', { up: false })
    await expect.poll(() => events).toEqual([['add', { up: true }], ['unmatch', { up: true }]])
  })

  it("does not take one server's marker for the end of a record that is alive on the others", async () => {
    const [first, ...others] = byDistance(nodes, 'marked').slice(0, 3)
    const version = async number => createRecord(alice.key, { key: 'marked', value: number, version: number, clock })
    await plant([first, ...others], await version(1))
    const events = await follow(outsiders('marked')[0], 'marked')
    const { policy, store } = runtimeOf(first).parts
    const second = await version(2)
    // The others take it without a word, so that the marker is the first news.
    for (const node of others) runtimeOf(node).parts.committer.listeners.forEach((listener, _, all) => {
      if (listener instanceof Subscriptions && all.delete(listener)) onTestFinished(() => { all.add(listener) })
    })
    await plant(others, second)
    await store.put({ record: await policy.admit(packOf(second)), source: OWN, flags: Flag.replica, liveMs: 0, guardMs: HOUR })
    await expect.poll(() => events).toEqual([['add', 1], ['update', 2]])
  })

  it('does not go back when a stale replica pushes an old version', async () => {
    const [first, second] = byDistance(nodes, 'forward')
    const version = async number => createRecord(alice.key, { key: 'forward', value: number, version: number })
    const events = await follow(outsiders('forward')[0], 'forward')
    for (const node of nodes) misbehave(node, 'pull', () => ({ items: [] }))
    await plant(first, await version(2))
    await expect.poll(() => events).toHaveLength(1)
    await plant(second, await version(1))
    await plant(second, await version(3))
    await expect.poll(() => events).toEqual([['add', 2], ['update', 3]])
  })

  it('gives a slow consumer only the latest, and lets go when it leaves', async () => {
    const [writer, watcher] = outsiders('busy')
    await writer.publish('busy', 0)
    const slow = watcher.watch('busy')[Symbol.asyncIterator]()
    expect((await slow.next()).value.record.value).toBe(0)
    const prompt = watcher.watch('busy')[Symbol.asyncIterator]()
    for (let value = 1; value <= 30; value++) await writer.publish('busy', value)
    while ((await prompt.next()).value.record.value !== 30);
    expect((await slow.next()).value).toMatchObject({ type: 'update', record: { value: 30 } })

    let unwatched = 0
    for (const node of nodes) misbehave(node, 'unwatch', async (_request, honest) => ++unwatched && honest())
    const waiting = slow.next()
    await Promise.all([slow.return!(), prompt.return!()])
    expect(await waiting).toEqual({ done: true, value: undefined })
    await expect.poll(() => unwatched).toBe(3)
  })

  it('polls when its replicas refuse to subscribe it', async () => {
    for (const node of nodes) misbehave(node, 'watch', () => ({ error: 'ERR_BUSY' }))
    const [writer, watcher] = outsiders('polled')
    const events = await follow(watcher, 'polled')
    await writer.publish('polled', 'v')
    await expect.poll(() => clock.advance(SECOND) ?? events, { interval: 100 }).toEqual([['add', 'v']])
  })

  it('throws on an abort, and ends when its node stops', async () => {
    const node = await startNode()
    const next = async options => node.services.drs.watch('k', options)[Symbol.asyncIterator]().next()
    await expect(next({ signal: AbortSignal.timeout(20) })).rejects.toMatchObject({ name: 'TimeoutError' })
    const waiting = next({})
    await node.stop()
    expect(await waiting).toMatchObject({ done: true })
  })
})

it('a watcher ends with the right state while all of its replicas are replaced under a stream of updates', async () => {
  const { nodes, add } = await startTestnet({ size: 3, replicas: 3 })
  const originals = [...nodes]
  const client = async () => (await startNode({ listen: [], replicas: 3, bootstrap: originals[0].getMultiaddrs() })).services.drs
  const [writer, watcher] = [await client(), await client()]
  const events = await follow(watcher, 'k')
  let written = 0
  let isWriting = true
  const writing = (async () => {
    while (isWriting) await writer.publish('k', ++written).catch(error => expect(error.code).toBe('ERR_QUORUM'))
  })()

  for (const original of originals) {
    const newcomer = await add()
    await original.stop()
    const mark = written
    await expect.poll(async () => (await heldBy([newcomer], 'k'))[0][0]).toBeGreaterThan(mark)
  }
  isWriting = false
  await writing
  await expect.poll(() => events.at(-1)).toEqual(['update', written])
  const values = events.map(([, value]) => value)
  expect(values).toEqual([...new Set(values)].sort((a, b) => a - b))
})
