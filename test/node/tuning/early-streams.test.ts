import { expect, it } from 'vitest'
import { startNode, valuesOf } from '../../support/fixtures.js'

const PROTOCOL = '/drs/records/1.0.0'

it("opens a client's first stream without waiting for the peer, and ends it if the peer declines", async () => {
  const stranger = await startNode({ network: 'other' })
  const client = await startNode({ client: true })
  const connection = await client.dial(stranger.getMultiaddrs())
  const stream = await connection.newStream(PROTOCOL)
  const seen: unknown[] = []
  stream.addEventListener('message', event => seen.push(event.data))
  await expect.poll(() => stream.status).toBe('aborted')
  expect(seen).toEqual([])
  await expect(connection.newStream(PROTOCOL)).rejects.toMatchObject({ name: 'UnsupportedProtocolError' })
})

it('carries first requests that come to more than a window', async () => {
  const server = await startNode()
  const client = await startNode({ client: true })
  const value = new Uint8Array(60_000).fill(7)
  await client.dial(server.getMultiaddrs())
  await Promise.all(Array.from({ length: 8 }, async (_, id) => client.services.drs.publish('k', value, { id: `${id}` })))
  expect(valuesOf(await server.services.drs.get('k', { local: true }))).toHaveLength(8)
})
