import { join } from 'node:path'
import { identify } from '@libp2p/identify'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { expect, it } from 'vitest'
import { connect } from '../../src/cli/connect.js'
import { drs } from '../../src/index.js'
import { Keyring } from '../../src/node/directory/keyring.js'
import { startLibp2p } from '../support/embedded.js'
import { all, newSigner, tempDirectory, valuesOf } from '../support/fixtures.js'
import { daemonFor, expectRefusal, withoutReader } from './support.js'
import type { Daemon } from '../support/daemon.js'

const statusOf = async ({ directory }: Daemon) => (await connect(directory)).status()
const withoutPeerId = (address: string) => address.replace(/\/p2p\/\w+$/, '')

it('keeps a record through the loss of its writer and a restart of all, and rejoins with no bootstrap peer', { timeout: 240_000 }, async () => {
  const root = await tempDirectory()
  const [a, b, c] = ['a', 'b', 'c'].map(name => join(root, name))
  const first = await daemonFor(a)
  const joining = ['--bootstrap', withoutPeerId(first.addresses[0]).replace('/ip4/127.0.0.1', '/dns4/localhost')]
  const [second, third] = await Promise.all([daemonFor(b, joining), daemonFor(c, joining)])
  for (const daemon of [first, second, third]) await expect.poll(async () => (await statusOf(daemon)).peers).toBe(2)

  const [receipt] = (await first.drs(['put', 'greeting', 'hello', '--json'])).lines()
  expect(receipt.replicas).toBeGreaterThanOrEqual(2)
  await first.stop('SIGKILL')
  expectRefusal(await first.drs(['status']), 1, 'ERR_CONNECTION', 'No daemon is running')
  expect((await third.drs(['get', 'greeting', '--json'])).lines()).toMatchObject([{ value: 'hello', cid: receipt.cid, signer: first.peerId }])

  expect(await Promise.all([second.stop('SIGTERM'), third.stop('SIGINT')])).toMatchObject([{ code: 0 }, { code: 0 }])
  const [secondAgain, thirdAgain] = await Promise.all([daemonFor(b, joining), daemonFor(c, joining)])
  expect(thirdAgain).toMatchObject({ peerId: third.peerId, addresses: third.addresses, api: third.api })
  await expect.poll(async () => (await statusOf(thirdAgain)).peers).toBe(1)
  expect((await thirdAgain.drs(['peers', '--json'])).lines()).toContainEqual(expect.objectContaining({ peerId: second.peerId, state: 'up' }))

  const firstAgain = await daemonFor(a)
  expect(firstAgain.peerId).toBe(first.peerId)
  for (const { directory } of [firstAgain, secondAgain, thirdAgain]) expect(await all((await connect(directory)).get('greeting'))).toMatchObject([{ value: 'hello' }])
})

it('waits for a bootstrap peer that comes late, here one assembled by hand, and exchanges records with it', async () => {
  let isAway = true
  const node = await startLibp2p({
    connectionGater: { denyInboundConnection: () => isAway },
    services: {
      identify: identify(),
      ping: ping(),
      dht: kadDHT({ protocol: '/drs/kad/1.0.0', clientMode: false, peerInfoMapper: passthroughMapper }),
      drs: drs()
    }
  })
  const daemon = await daemonFor(await tempDirectory(), ['--bootstrap', withoutPeerId(node.getMultiaddrs()[0].toString()), '--log-level', 'debug'])
  await expect.poll(daemon.events).toContain('cut-off')
  // A dial that seems to be turned away is repeated for 5 s, which outlasts the join.
  await expect.poll(daemon.stderr).toContain('cannot join through /ip4/127.0.0.1')
  const [status, unread, early] = await Promise.all([
    daemon.drs(['status', '--ready']),
    withoutReader(['status', '--ready', '--dir', daemon.directory]),
    daemon.drs(['put', 'early', 'from the daemon', '--json'])
  ])
  expect([status, unread, early]).toMatchObject([{ code: 1, stdout: expect.stringContaining('cut off') }, { code: 1 }, { code: 1 }])
  expect(JSON.parse(early.stderr).error).toMatchObject({ code: 'ERR_QUORUM', queued: true })

  isAway = false
  await expect.poll(daemon.events, { timeout: 40_000 }).toContain('joined')
  await expect.poll(async () => valuesOf(await node.services.drs.get('early', { local: true }))).toEqual(['from the daemon'])
  await node.services.drs.publish('late', { from: 'by hand' })
  expect((await daemon.drs(['get', 'late', '--json'])).lines()).toMatchObject([{ value: { from: 'by hand' }, signer: node.peerId.toString() }])
})

it("goes on renewing a named key's record after a restart", async () => {
  const directory = await tempDirectory()
  const { key, id } = await newSigner()
  await new Keyring(directory).add('service', key)
  const before = await daemonFor(directory)
  expect((await before.drs(['put', 'presence', 'up', '--signer', 'service', '--expires', '3s', '--keep-alive'])).code).toBe(0)
  await before.stop('SIGKILL')
  const killedAt = Date.now()

  await daemonFor(directory)
  const client = await connect(directory)
  // Only a record that was signed after the kill can last this long.
  await expect.poll(async () => (await all(client.get('presence'))).filter(({ expires }) => Date.parse(expires!) > killedAt + 3_000)).toMatchObject([{ value: 'up', signer: id.toString() }])
})
