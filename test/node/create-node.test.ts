import { identify } from '@libp2p/identify'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { createLibp2p } from 'libp2p'
import { describe, expect, it } from 'vitest'
import { createNode, drs } from '../../src/index.js'
import { DAY, TestClock } from '../support/clock.js'
import { closedAddress, startLibp2p } from '../support/embedded.js'
import { coded, startNode, startTestnet, tempDirectory, valuesOf } from '../support/fixtures.js'
import { heldBy } from '../support/network.js'

async function assemble (services: object = { drs: drs() }, options = {}): Promise<any> {
  return startLibp2p({
    services: { identify: identify(), ping: ping(), dht: kadDHT({ protocol: '/drs/kad/1.0.0', clientMode: false, peerInfoMapper: passthroughMapper }), ...services },
    ...options
  })
}

describe("drs() in an app's own node", () => {
  it('works straight after a dial, and its replicas are the nearest peers that speak its protocol', async () => {
    const [stranger, ready] = [await assemble({}), await startNode()]
    const app = await assemble()
    await app.dial(stranger.getMultiaddrs())
    await app.dial(ready.getMultiaddrs())
    expect(await app.services.drs.publish('k', 'x'.repeat(60_000))).toMatchObject({ replicas: 2 })
    // More than Yamux's window in each direction, between a stock stack and ours.
    await Promise.all(Array.from({ length: 12 }, async (_, id) => ready.services.drs.publish('k', 'y'.repeat(60_000), { id: `${id}` })))
    expect([await app.services.drs.get('k'), await ready.services.drs.get('k')].map(({ length }) => length)).toEqual([13, 13])
    expect(app.services.drs.peers().map(({ peerId }) => peerId)).toEqual([ready.peerId])
  })

  it("keeps peers reachable for days, after libp2p's peer store has forgotten their addresses", async () => {
    const clock = new TestClock()
    const server = await startNode({ clock })
    const app = await assemble({ drs: drs({ clock, client: true }) }, { peerStore: { maxAddressAge: 1 } })
    await app.dial(server.getMultiaddrs())
    for (let day = 0; day < 3; day++) {
      await app.services.drs.publish('k', day)
      expect(await heldBy([server], 'k')).toEqual([[day]])
      await app.hangUp(server.peerId)
      // Identify, or the dial that follows a hang-up, may have noted an address within the last millisecond.
      const stored = async () => app.peerStore.get(server.peerId).then(({ addresses }) => addresses, () => [])
      await expect.poll(stored).toEqual([])
      clock.shift(DAY)
    }
  })

  it('names what it lacks', async () => {
    await expect(createLibp2p({ services: { identify: identify(), drs: drs() } })).rejects.toThrow('@libp2p/kad-dht')
    await expect(assemble({ drs: drs({ dht: 'lan' }) })).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT', message: expect.stringContaining('"lan"') })
  })
})

describe('createNode', () => {
  it.each([
    [{ replica: 3 }, 'no option "replica"'],
    [{ replicas: 21 }, '1 to 20'],
    [{ network: 'a/b' }, 'cannot name a network'],
    [{ limits: { maxValue: 1 } }, 'no limit "maxValue"'],
    [{ limits: { maxValueBytes: 2 ** 20 } }, 'maxFrameBytes'],
    [{ bootstrap: ['localhost:4001'] }, 'not a multiaddr'],
    [{ listen: ['/ip4/127.0.0.1/udp/0'] }, 'Cannot listen'],
    [{ swarmKey: 'hunter2' }, '64 hex digits']
  ])('refuses %j', async (options, message) => {
    await expect(createNode(options as any)).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT', message: expect.stringContaining(message) })
  })

  it('refuses a port or a directory that is in use, and leaves its own free', async () => {
    const [directory, other] = [await tempDirectory(), await tempDirectory()]
    const first = await startNode({ directory })
    await expect(createNode({ directory })).rejects.toMatchObject(coded('ERR_DIRECTORY_IN_USE'))
    const address = first.getMultiaddrs()[0].decapsulateCode(421)
    await expect(createNode({ directory: other, listen: [address] })).rejects.toMatchObject({ code: 'ERR_ADDRESS_IN_USE', message: expect.stringContaining(`${address} is in use`) })
    expect((await startNode({ directory: other })).status).toBe('started')
  })

  it('keeps identity, port, records and peers, and rejoins with its bootstrap peer gone', async () => {
    const { nodes: [entrance, other] } = await startTestnet({ size: 2 })
    const options = { directory: await tempDirectory(), bootstrap: entrance.getMultiaddrs() }
    const before = await startNode(options)
    const addresses = before.getMultiaddrs().map(String)
    await before.services.drs.publish('k', 'v')
    await Promise.all([before.stop(), entrance.stop()])
    const after = await startNode(options)
    expect(after.getMultiaddrs().map(String)).toEqual(addresses)
    expect(await heldBy([after], 'k')).toEqual([['v']])
    await after.services.drs.publish('later', 'v')
    expect(await heldBy([other], 'later')).toEqual([['v']])
  })

  it('is alone, not cut off, when its only bootstrap address is its own', async () => {
    const address = await closedAddress()
    const store = (await startNode({ listen: [address], bootstrap: [address] })).services.drs
    await expect.poll(() => store.status().state).toBe('alone')
  })

  it('is a client, and never a replica, when it cannot be dialled', async () => {
    const server = await startNode()
    const hidden = await startNode({ bootstrap: server.getMultiaddrs(), announce: ['/ip4/127.0.0.1/tcp/1'] })
    expect(await hidden.services.drs.publish('k', 'v')).toMatchObject({ replicas: 1 })
    expect([hidden.services.drs.status().mode, server.services.drs.status()]).toEqual(['client', expect.objectContaining({ state: 'alone', records: 1 })])
  })

  it('becomes a server soon after a dial-back that failed by chance', async () => {
    let isBusy = true
    const server = await startNode({ libp2p: { connectionGater: { denyDialPeer: () => isBusy } } })
    const store = (await startNode({ bootstrap: server.getMultiaddrs() })).services.drs
    expect(store.status().mode).toBe('client')
    isBusy = false
    await expect.poll(() => [store.status().mode, server.services.drs.status().peers]).toEqual(['server', 1])
  })

  it('joins only nodes with its network name and its swarm key, over WebSockets too', async () => {
    const options = { swarmKey: 'ab'.repeat(32), listen: ['/ip4/127.0.0.1/tcp/0/ws'] }
    const member = await startNode(options)
    const values = Array(20).fill('v'.repeat(60_000))
    for (const [id, value] of values.entries()) await member.services.drs.publish('k', value, { id: `${id}` })
    const read = async more => (await startNode({ ...options, bootstrap: member.getMultiaddrs(), ...more })).services.drs.get('k').then(valuesOf, error => error.code)
    expect(await Promise.all([{ swarmKey: 'cd'.repeat(32) }, { swarmKey: undefined }, { network: 'other' }].map(read))).toEqual(Array(3).fill('ERR_UNREACHABLE'))
    expect(await read({ swarmKey: `/key/swarm/psk/1.0.0/\r\n/base16/\r\n${'AB'.repeat(32)}\r\n` })).toEqual(values)
  })
})
