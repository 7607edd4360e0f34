import { connect } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { expect, it } from 'vitest'
import { SECOND, TestClock } from '../../support/clock.js'
import { bare, startPlainServer } from '../../support/embedded.js'
import { coded, newSigner, startNode } from '../../support/fixtures.js'
import { runtimeOf, warningsOf } from '../../support/network.js'
import { send, serveGateway } from '../../http/support.js'

it('a clone that is told to join its original is not ready and writes nothing, until that has gone', async () => {
  const [{ key: privateKey }, clock] = [await newSigner(), new TestClock()]
  const original = await startNode({ privateKey })
  const clone = await startNode({ privateKey, clock, bootstrap: original.getMultiaddrs() })
  const store = clone.services.drs
  expect(store.status()).toMatchObject({ state: 'cut-off', mode: 'client', warnings: [{ code: 'identity' }], bootstrap: [{ failure: { code: 'twin' } }] })
  await expect(store.publish('k', 1)).rejects.toMatchObject(coded('ERR_IDENTITY_IN_USE'))
  await expect(store.get('k')).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
  await expect(store.ready({ timeoutMs: 50 })).rejects.toMatchObject(coded('ERR_TIMEOUT'))
  expect((await send((await serveGateway({ node: clone })).url, '/v1/ready')).status).toBe(503)

  await original.stop()
  await expect.poll(() => (clock.advance(SECOND), warningsOf(clone))).toEqual([])
})

it('a clone finds its original through a third node', async () => {
  const [{ key: privateKey }, seed] = [await newSigner(), await startNode()]
  await startNode({ privateKey, bootstrap: seed.getMultiaddrs() })
  const clone = await startNode({ privateKey, bootstrap: seed.getMultiaddrs() })
  await expect.poll(() => warningsOf(clone)).toEqual(['identity'])
})

it('a node does not take itself for a clone behind a forwarded port', async () => {
  const node = await startNode()
  const port = Number(bare(node).split('/').at(-1))
  const proxy = await startPlainServer(socket => socket.pipe(connect(port, '127.0.0.1').on('error', () => {})).pipe(socket))
  await runtimeOf(node).network.twin.lookAt([multiaddr(proxy.address)])
  expect([proxy.sockets.length, warningsOf(node)]).toEqual([1, []])
})
