import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { pipeline } from 'node:stream/promises'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { expect, it, onTestFinished } from 'vitest'
import { startNode, valuesOf } from '../../support/fixtures.js'

async function* byteByByte (chunks) {
  for await (const chunk of chunks) {
    for (const byte of chunk) yield await nextTurn(Uint8Array.of(byte))
  }
}

it('reads encrypted messages that arrive a byte at a time', async () => {
  const server = await startNode()
  const port = Number(server.getMultiaddrs()[0].getComponents()[1].value)
  const proxy = createServer({ noDelay: true }, near => {
    const far = connect({ port, host: '127.0.0.1', noDelay: true })
    void Promise.allSettled([pipeline(near, byteByByte, far), pipeline(far, byteByByte, near)])
  }).listen(0, '127.0.0.1')
  onTestFinished(() => { proxy.close() })
  await once(proxy, 'listening')

  const client = await startNode({ listen: [], bootstrap: [`/ip4/127.0.0.1/tcp/${(proxy.address() as any).port}`] })
  await client.services.drs.publish('k', 'v')
  expect(valuesOf(await server.services.drs.get('k', { local: true }))).toEqual(['v'])
  expect(client.getConnections().map(({ remoteAddr }) => remoteAddr.toString())).toEqual([expect.not.stringContaining(`/tcp/${port}/`)])
})
