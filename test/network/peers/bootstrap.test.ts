import { multiaddr } from '@multiformats/multiaddr'
import { expect, it } from 'vitest'
import { Bootstrap } from '../../../src/network/peers/bootstrap.js'
import { PeerBook } from '../../../src/network/peers/peer-book.js'
import { SECOND, TestClock } from '../../support/clock.js'
import { bare, closedAddress, startPlainServer } from '../../support/embedded.js'
import { newSigner, startNode, valuesOf } from '../../support/fixtures.js'
import type { PeerState } from '../../../src/network/peers/peer-book.js'

const [swarmKey, otherKey] = ['1', '2'].map(digit => digit.repeat(64))

async function expectFailures (options, expected: Record<string, string>) {
  const store = (await startNode({ ...options, bootstrap: Object.keys(expected) })).services.drs
  const outcomes = () => Object.fromEntries(store.status().bootstrap.map(({ address, state, failure }) => [address.toString(), failure?.code ?? state]))
  await expect.poll(outcomes).toEqual(expected)
}

it('says of each address why it gives no way in', async () => {
  const [good, guarded] = [await startNode(), await startNode({ swarmKey })]
  const [open, closed] = [bare(good), bare(guarded)]
  await Promise.all([
    expectFailures({}, {
      [open]: 'up',
      [await closedAddress()]: 'refused',
      [(await startPlainServer()).address]: 'silent',
      [(await startPlainServer(socket => socket.destroy())).address]: 'turned-away',
      [(await startPlainServer(socket => socket.end('HTTP/1.1 400 Bad Request\r\n\r\n'))).address]: 'not-libp2p',
      [bare(await startNode({ network: 'other' }))]: 'other-network',
      [`${bare(await startNode())}/p2p/${(await newSigner()).id}`]: 'other-peer',
      '/ip4/127.0.0.1/udp/1/quic-v1': 'undialable',
      [closed]: 'swarm-key'
    }),
    expectFailures({ swarmKey: otherKey }, { [open]: 'swarm-key', [closed]: 'swarm-key' })
  ])
})

it('goes on dialling a server that turns a newcomer away, and serves its first call', async () => {
  let dials = 0
  const server = await startNode({ libp2p: { connectionGater: { denyInboundConnection: () => ++dials <= 4 } } })
  await server.services.drs.publish('k', 1)
  const client = await startNode({ listen: [], bootstrap: server.getMultiaddrs() })
  expect(valuesOf(await client.services.drs.get('k', { strict: true }))).toEqual([1])
})

it('has a first call wait for a first dial that is only slow', async () => {
  const { promise: admitted, resolve: admit } = Promise.withResolvers<boolean>()
  const server = await startNode({ libp2p: { connectionGater: { denyInboundConnection: async () => admitted } } })
  const clock = new TestClock()
  const store = (await startNode({ clock, listen: [], bootstrap: server.getMultiaddrs() })).services.drs
  const write = store.publish('k', 1, { strict: true })
  await expect.poll(() => store.status().counters.puts, { interval: 5 }).toBe(1)
  clock.advance(1.1 * SECOND)
  admit(false)
  expect((await write).replicas).toBe(1)
})

it('does not count a server as met that has taken the dial and said nothing', async () => {
  const [clock, { id }] = [new TestClock(), await newSigner()]
  const book = new PeerBook((await newSigner()).id, clock, 8)
  let state: PeerState = 'down'
  const gate = { enter: name => book.add(name), admits: () => true }
  const parts = { book, clock, gate, transport: { meet: async () => id }, pings: { ping: async peer => book.setState(peer, state) } }
  const bootstrap = new Bootstrap(parts as any, [multiaddr('/ip4/127.0.0.1/tcp/1')])
  await Promise.all(bootstrap.dialAll())
  expect(bootstrap.isMostlyUnmet).toBe(true)
  state = 'up'
  await Promise.all(bootstrap.dialAll())
  expect(bootstrap.isMostlyUnmet).toBe(false)
})
