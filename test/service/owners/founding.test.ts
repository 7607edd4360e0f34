import { expect, it, onTestFinished } from 'vitest'
import { SECOND, TestClock } from '../../support/clock.js'
import { coded, newSigner, startNode, tempDirectory, valuesOf } from '../../support/fixtures.js'
import { settled } from '../../support/zones.js'
import { lastingTestnet } from './support.js'

it('a node that finds its peers by discovery does not take itself for a network of one meanwhile', async () => {
  const { nodes, stores } = await lastingTestnet({ size: 3 })
  await stores[0].publish('config', 'real')

  const discovery = new EventTarget()
  const detail = { id: nodes[0].peerId, multiaddrs: nodes[0].getMultiaddrs() }
  // Like mDNS, it names the peer a while after the start, and leaves the dialling to others.
  const timer = setInterval(() => discovery.dispatchEvent(new CustomEvent('peer', { detail })), 1_000)
  onTestFinished(() => clearInterval(timer))
  const store = (await startNode({ libp2p: { peerDiscovery: [() => discovery as any] } })).services.drs
  expect(valuesOf(await store.get('config'))).toEqual(['real'])
})

it('a peer that discovery names before the service has begun to listen is dialled too', async () => {
  const { nodes, stores } = await lastingTestnet({ size: 3 })
  await stores[0].publish('config', 'real')

  const early = ({ peerStore }) => Object.assign(new EventTarget(), {
    start: async () => peerStore.merge(nodes[0].peerId, { multiaddrs: nodes[0].getMultiaddrs() }),
    stop () {}
  })
  const node = await startNode({ libp2p: { peerDiscovery: [early as any] } })
  expect(valuesOf(await node.services.drs.get('config'))).toEqual(['real'])
})

it('a node that has taken itself to be alone joins when discovery names a peer, however many strangers came first', async () => {
  const discovery = new EventTarget()
  const announce = detail => discovery.dispatchEvent(new CustomEvent('peer', { detail }))
  const { nodes, stores } = await lastingTestnet({ size: 3 })
  await stores[0].publish('config', 'real')
  const clock = new TestClock()
  const starting = startNode({ clock, libp2p: { peerDiscovery: [() => discovery as any] } })
  const hurry = setInterval(() => clock.advance(SECOND), 50)
  const node = await starting.finally(() => clearInterval(hurry))
  expect(node.services.drs.status().state).toBe('alone')

  for (let count = 0; count < 40; count++) announce({ id: (await newSigner()).id, multiaddrs: [] })
  announce({ id: nodes[0].peerId, multiaddrs: nodes[0].getMultiaddrs() })
  await expect.poll(async () => node.peerStore.has(nodes[0].peerId)).toBe(true)
  clock.advance(10 * SECOND)
  await expect.poll(() => node.services.drs.status().peers).toBeGreaterThan(0)
  expect(valuesOf(await node.services.drs.get('config'))).toEqual(['real'])
})

it('a first node that is replaced by an empty one is found by the others, and gets their records', async () => {
  const first = await startNode({ directory: await tempDirectory() })
  const address = first.getMultiaddrs()[0].decapsulateCode(421)
  const join = async () => startNode({ directory: await tempDirectory(), bootstrap: [address] })
  const others = [await join(), await join()]
  await settled([first, ...others])
  await others[0].services.drs.publish('k', 'real')
  await first.stop()

  const store = (await startNode({ directory: await tempDirectory(), listen: [address] })).services.drs
  await expect.poll(() => store.status().peers, { timeout: 10_000 }).toBeGreaterThan(0)
  expect(valuesOf(await store.get('k'))).toEqual(['real'])
  await expect(others[0].services.drs.publish('k', 'again', { ifVersion: 0 })).rejects.toMatchObject(coded('ERR_CONFLICT'))
})

it.each([1, 2])('a store that is opened under a new identity does not wait for its former one, among %i', async size => {
  const directory = await tempDirectory()
  const others = size === 1 ? [] : (await lastingTestnet({ size: size - 1 })).nodes
  const open = async () => startNode({ directory, privateKey: (await newSigner()).key, bootstrap: others.flatMap(node => node.getMultiaddrs()) })
  const before = await open()
  await settled([before, ...others])
  await before.services.drs.publish('config', 'kept', { strict: true })
  await before.stop()

  const store = (await open()).services.drs
  expect(valuesOf(await store.get('config', { strict: true }))).toEqual(['kept'])
  expect(await store.publish('lock', 'mine', { ifVersion: 0 })).toMatchObject({ replicas: size })
})

it('a client whose servers have all been replaced by an empty one is in doubt, reads on after a minute, and is sure once told', async () => {
  const clock = new TestClock()
  const first = await startNode({ clock })
  const second = await startNode({ clock, bootstrap: first.getMultiaddrs() })
  await settled([first, second])
  const listen = [first.getMultiaddrs()[0].decapsulateCode(421)]
  const client = (await startNode({ clock, client: true, bootstrap: listen })).services.drs
  await client.publish('old', 1, { strict: true })
  await Promise.all([first, second].map(async node => (node.services.drs as any).halt().then(async () => node.stop())))
  const fresh = await startNode({ clock, listen })
  await fresh.services.drs.publish('new', 2)
  await expect.poll(() => client.peers().filter(({ state }) => state === 'up').map(({ peerId }) => peerId)).toEqual([fresh.peerId])

  const hurried = { timeoutMs: 300 }
  await expect(client.get('absent', hurried)).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
  await expect.poll(async () => (clock.advance(10 * SECOND), client.get('absent', hurried).catch(() => 'failed'))).toEqual([])
  // With no deadline, a read that waited for a new roster would never end.
  expect(await client.get('new', { timeoutMs: Infinity })).toMatchObject([{ value: 2, unconfirmed: true }])
  await client.forget()
  expect(valuesOf(await client.get('new', { strict: true }))).toEqual([2])
})
