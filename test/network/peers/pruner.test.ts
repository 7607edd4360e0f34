import { describe, expect, it } from 'vitest'
import { createNode } from '../../../src/index.js'
import { MINUTE, SECOND, TestClock } from '../../support/clock.js'
import { coded, startNode } from '../../support/fixtures.js'
import { misbehave, rawStream, runtimeOf } from '../../support/network.js'
import type { DrsNode, NodeOptions } from '../../../src/index.js'

const isConnected = (node: DrsNode, to: DrsNode) => node.getConnections(to.peerId).length > 0
const valueAt = async (node: DrsNode, key = 'key') => (await node.services.drs.resolve(key, { strict: true }))?.value
const bookOf = (node: DrsNode) => [...runtimeOf(node).network.book.all()]

/** A server that keeps three connections, and has room for a fourth. Once its clock has been moved, it stands still. */
async function crowded (options: NodeOptions = { maxConnections: 4 }) {
  const clock = new TestClock()
  let now: number | undefined
  clock.now = () => now ?? Date.now()
  const pass = (ms: number) => {
    now = clock.now() + ms
    clock.advance(ms)
  }
  const server = await startNode({ clock, ...options })
  await server.services.drs.publish('key', 'value')
  const bootstrap = server.getMultiaddrs()
  const join = async (more?: NodeOptions) => {
    const node = await startNode({ listen: [], bootstrap, ...more })
    expect(await valueAt(node)).toBe('value')
    pass(1)
    return node
  }
  /** A peer that has nothing to say in this network. */
  const stranger = async () => {
    const node = await startNode({ listen: [], network: 'other' })
    await node.dial(bootstrap)
    await expect.poll(() => isConnected(server, node)).toBe(true)
    pass(1)
    return node
  }
  /** Lets time pass until the server has closed the connection. */
  const closes = async (node: DrsNode) => {
    pass(5 * SECOND)
    await expect.poll(() => isConnected(server, node) || isConnected(node, server)).toBe(false)
  }
  return { server, bootstrap, pass, join, stranger, closes }
}

function dialsOf (node: DrsNode) {
  const dials = { count: 0 }
  node.addEventListener('connection:open', () => dials.count++)
  return dials
}

describe('a server that is short of connections', () => {
  it("closes the least recently used, takes no ping for use, and goes by libp2p's own limit", async () => {
    const { server, join, closes } = await crowded({ libp2p: { connectionManager: { maxConnections: 4 } } })
    const [first, second, third] = [await join(), await join(), await join()]
    await valueAt(first)
    await runtimeOf(second).network.pings.send(bookOf(second)[0])
    const fourth = await join()
    await closes(second)
    expect([first, third, fourth].map(node => isConnected(server, node))).toEqual([true, true, true])
  })

  it('tells a client, which stays away until its next call, and learns the truth then', async () => {
    const { server, join, closes } = await crowded({ maxConnections: 2 })
    const clock = new TestClock()
    const client = await join({ clock })
    // kad-dht does this within 5 s, and libp2p then dials again when the connection closes.
    await client.peerStore.merge(server.peerId, { tags: { 'keep-alive-kad-dht': { value: 1 } } })
    const dials = dialsOf(client)
    const other = await join()
    await closes(client)

    const { counters, attendance } = runtimeOf(client).parts
    const { requestsSent } = counters
    clock.advance(11 * MINUTE)
    await (attendance as any).keepUp()
    expect(await valueAt(other)).toBe('value')
    expect([dials.count, client.getDialQueue(), counters.requestsSent]).toEqual([0, [], requestsSent])
    expect(client.services.drs.status()).toMatchObject({ state: 'connected', peers: 1 })

    clock.shift(-11 * MINUTE)
    expect(await valueAt(client)).toBe('value')
    await closes(other)
    await server.stop()
    await expect(valueAt(other)).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
    expect(other.services.drs.status().state).toBe('cut-off')
  })

  it('serves a client that returns while it is full', async () => {
    const { pass, join, closes } = await crowded({ maxConnections: 2 })
    const [client, other] = [await join(), await join()]
    await closes(client)
    await valueAt(other)
    await join()
    const { transport } = runtimeOf(client).parts
    const openStream = transport.openStream.bind(transport)
    let refusals = 0
    transport.openStream = async (...args) => openStream(...args).catch(error => {
      // Only now may the server make room.
      if (++refusals === 2) pass(SECOND)
      throw error
    })
    await client.services.drs.publish('other key', 'value', { strict: true })
    expect(refusals).toBeGreaterThanOrEqual(2)
  })

  it('serves a burst of newcomers that takes it past its limit', async () => {
    // All are let in before any has finished its handshake.
    const everyone = Promise.withResolvers<boolean>()
    let arrivals = 0
    const denyInboundConnection = async () => {
      if (++arrivals === 9) everyone.resolve(false)
      return arrivals > 6 && everyone.promise
    }
    const { join } = await crowded({ maxConnections: 7, libp2p: { connectionGater: { denyInboundConnection } } })
    for (let count = 0; count < 6; count++) await join()
    await Promise.all([join(), join(), join()])
    expect(arrivals).toBe(9)
  })

  it('keeps a watcher until it stops watching', async () => {
    const { server, join, closes } = await crowded({ maxConnections: 3 })
    const watcher = await join()
    const events = watcher.services.drs.watch('key')[Symbol.asyncIterator]()
    expect((await events.next()).value.record.value).toBe('value')
    const dials = dialsOf(watcher)
    const [second, third] = [await join(), await join()]
    await closes(second)
    await server.services.drs.publish('key', 'value', { id: 'next' })
    expect((await events.next()).value.record.id).toBe('next')
    expect(dials.count).toBe(0)

    const unwatched = Promise.withResolvers<void>()
    misbehave(server, 'unwatch', async (_, honest) => honest().finally(unwatched.resolve))
    await events.return?.()
    await unwatched.promise
    await third.stop()
    await join()
    await join()
    await closes(watcher)
  })

  it('keeps a peer whose request is under way', async () => {
    const { server, join, closes } = await crowded({ maxConnections: 3 })
    const [asker, second] = [await join(), await join()]
    const [arrived, released] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()]
    misbehave(server, 'store', async (_, honest) => {
      arrived.resolve()
      await released.promise
      return honest()
    })
    const dials = dialsOf(asker)
    const put = asker.services.drs.publish('slow', 'value')
    await arrived.promise
    await join()
    await closes(second)
    released.resolve()
    await put
    expect(dials.count).toBe(0)
  })

  it("keeps its neighbours, and the app's streams and tagged peers, but not a peer that never speaks", async () => {
    const { server, bootstrap, stranger, closes } = await crowded({ maxConnections: 6 })
    const neighbour = await startNode({ bootstrap })
    await expect.poll(() => server.getConnections().length).toBe(1)
    const [talker, tagged] = [await stranger(), await stranger()]
    await server.handle('/app/1.0.0', () => {})
    await talker.dialProtocol(server.peerId, '/app/1.0.0')
    await server.peerStore.merge(tagged.peerId, { tags: { friend: { value: 1 } } })
    const silent = await stranger()
    const dials = dialsOf(neighbour)
    await stranger()
    await stranger()
    await closes(silent)
    expect([neighbour, talker, tagged].map(node => isConnected(server, node))).toEqual([true, true, true])
    expect(dials.count).toBe(0)
  })

  it('does not go on closing a released client, which ignores the notice and dials again', async () => {
    const { server, pass, join, stranger, closes } = await crowded({ maxConnections: 3 })
    const released = await stranger()
    await (await rawStream(server, released)).ask({ op: 'ping' })
    const second = await join()
    await join()
    await closes(released)
    await (await rawStream(server, released)).ask({ op: 'ping' })
    await closes(second)
    const later = [await join()]
    pass(SECOND)
    await expect.poll(() => server.getConnections().length).toBe(2)
    later.push(await join())
    await closes(later[0])
    expect(isConnected(server, released)).toBe(true)
  })
})

describe('maxConnections', () => {
  const limitOf = async (options: NodeOptions) => runtimeOf(await startNode(options)).parts.transport.connectionLimit()

  it("is 512 by default, and joins the app's own options", async () => {
    expect(await limitOf({})).toBe(512)
    expect(await limitOf({ maxConnections: 9, libp2p: { connectionManager: { dialTimeout: 1_000 } } })).toBe(9)
  })

  it.each([0, 1, -5, 2.5, NaN, Infinity, '8', null])('cannot be %s', async (maxConnections: any) => {
    await expect(createNode({ maxConnections })).rejects.toThrow('Set maxConnections to a whole number of at least 2')
  })

  it("cannot differ from libp2p's", async () => {
    await expect(createNode({ maxConnections: 9, libp2p: { connectionManager: { maxConnections: 8 } } })).rejects.toThrow('give only one')
  })
})
