import { createIPNSRecord, marshalIPNSRecord } from 'ipns'
import { expect, it } from 'vitest'
import { createClient, createRecord } from '../../../src/http/client/index.js'
import { lastingTestnet } from '../../service/owners/support.js'
import { HOUR } from '../../support/clock.js'
import { coded, newSigner } from '../../support/fixtures.js'
import { heldBy } from '../../support/network.js'
import { TOKEN, send, serveAdmin, serveGateway } from '../support.js'

const IPNS_TYPE = 'application/vnd.ipfs.ipns-record'
const [named, unnamed] = [await newSigner(), await newSigner()]

it('a gateway and its client pass doubt on, and no IPNS name is reported as absent', async () => {
  const { nodes } = await lastingTestnet({ size: 4, limits: { awayMs: 1_500 } })
  const { url } = await serveGateway({ node: nodes[0] })
  const client = createClient({ url })
  const ipns = async ({ id }, options = {}) =>
    send(url, `/routing/v1/ipns/${id.toCID()}`, { headers: { accept: IPNS_TYPE, 'content-type': IPNS_TYPE }, ...options })
  const sign = async (key: string) => createRecord(named.key, { key, value: 'v' })
  await ipns(named, { method: 'PUT', body: marshalIPNSRecord(await createIPNSRecord(named.key, '/ipfs/bafkqaaa', 1, HOUR)) })
  expect(await client.put('k', await sign('k'), { strict: true })).not.toHaveProperty('unconfirmed')
  expect((await ipns(unnamed)).status).toBe(200)
  await expect.poll(async () => heldBy(nodes.slice(0, 1), 'k')).toEqual([['v']])
  await Promise.all(nodes.slice(2).map(async node => node.stop()))

  expect(await ipns(unnamed)).toMatchObject({ status: 503, code: 'ERR_UNREACHABLE' })
  expect(await ipns(named)).toMatchObject({ status: 200, headers: { 'content-type': IPNS_TYPE, 'cache-control': 'no-store' } })
  expect(await client.get('k')).toMatchObject([{ value: 'v', unconfirmed: true }])
  expect(await client.put('plain', await sign('plain'))).toMatchObject({ unconfirmed: true })
  await expect(client.get('k', { strict: true })).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
  await expect(client.put('strict', await sign('strict'), { strict: true })).rejects.toMatchObject(coded('ERR_QUORUM'))

  // Once the owners have been away for their time, an empty answer is given, but still not as a fact.
  await expect.poll(async () => send(url, '/v1/records?key=unknown'))
    .toMatchObject({ status: 200, text: '', headers: { 'drs-unconfirmed': 'true' } })
  const events: string[] = []
  expect(await client.get('unknown', { onProgress: ({ type }) => events.push(type) })).toEqual([])
  expect(events).toEqual(['drs:unconfirmed'])
  expect(await ipns(unnamed)).toMatchObject({ status: 503, code: 'ERR_UNREACHABLE' })
})

it('the client waits until a node is ready, and has it leave only through its admin API', async () => {
  const { nodes, stores } = await lastingTestnet({ size: 2, replicas: 1 })
  const admin = createClient({ url: (await serveAdmin({ node: nodes[0] })).url, token: TOKEN })
  const gateway = createClient(await serveGateway({ node: nodes[0] }))
  await nodes[1].stop()
  await expect.poll(() => stores[0].status().state).toBe('cut-off')
  await expect(gateway.ready({ signal: AbortSignal.timeout(100) })).rejects.toMatchObject({ name: 'TimeoutError' })
  await Promise.all([gateway.ready(), nodes[1].start()])

  await expect(gateway.leave()).rejects.toMatchObject(coded('ERR_UNKNOWN_REQUEST'))
  await admin.leave()
  expect(stores[0].status()).toMatchObject({ mode: 'client', leaving: true })
})
