import { describe, expect, it, onTestFinished } from 'vitest'
import { createClient } from '../../src/http/client/index.js'
import { createNode, createRecord, drs, generateKey, peerIdOfKey, verifyRecord } from '../../src/index.js'
import { createTestnet } from '../../src/node/testnet.js'
import { serveGateway } from '../http/support.js'
import { all, coded, startNode, valuesOf } from '../support/fixtures.js'
import { sharedTestnet } from '../support/network.js'

const { stores, nodes } = sharedTestnet({ size: 1 })
const [trusted, stranger] = [await generateKey(), await generateKey()]
const signers = [peerIdOfKey(trusted)]
const inheriting = (defaults: object, own = {}) => Object.assign(Object.create(defaults), own)

async function publishBoth (key: string) {
  await stores[0].publish(key, 'stranger', { signer: stranger, id: 'a' })
  await stores[0].publish(key, 'trusted', { signer: trusted, id: 'a' })
}

describe('an inherited option', () => {
  it('narrows a query and a list to its signers', async () => {
    await publishBoth('queried')
    const options = new class { get signers () { return signers } }()
    expect(valuesOf(await all(stores[0].query('queried', {}, options)))).toEqual(['trusted'])
    expect(new Set(valuesOf(await all(stores[0].list({}, options))))).toEqual(new Set(['trusted']))
  })

  it('counts beside a signer', async () => {
    await publishBoth('got')
    await stores[0].publish('got', 'other id', { signer: trusted, id: 'b' })
    expect(valuesOf(await stores[0].get('got', inheriting({ id: 'a' }, { signer: trusted })))).toEqual(['trusted'])
  })

  it('counts if it is not enumerable', async () => {
    await publishBoth('hidden')
    for (const parent of [{}, Object.prototype]) {
      const options = Object.create(parent, { signers: { value: signers } })
      expect(valuesOf(await stores[0].get('hidden', options))).toEqual(['trusted'])
      expect(valuesOf(await all(stores[0].query('hidden', {}, options)))).toEqual(['trusted'])
    }
  })

  it('is not passed over in an argument too many', async () => {
    await expect((stores[0] as any).get('got', {}, inheriting({ signers }))).rejects.toThrow('an argument too many')
  })

  it('counts among the limits', async () => {
    const limits = inheriting({ maxValueBytes: 100 })
    const [value, tooLarge] = ['x'.repeat(500), coded('ERR_VALUE_TOO_LARGE')]
    await expect(createRecord(trusted, { key: 'large', value, limits })).rejects.toMatchObject(tooLarge)
    const node = await startNode({ limits, allowSigners: signers })
    await expect(node.services.drs.publish('large', value, { signer: trusted })).rejects.toMatchObject(tooLarge)
  })

  it("counts among libp2p's options", async () => {
    const gated = await startNode({ libp2p: inheriting({ connectionGater: { denyDialMultiaddr: () => true } }) })
    await expect(gated.dial(nodes[0].getMultiaddrs())).rejects.toThrow('gater')
    const connectionManager = inheriting({ deny: ['/ip4/127.0.0.1'] })
    const denying = await startNode({ libp2p: { connectionManager }, maxConnections: 100 })
    await expect(nodes[0].dial(denying.getMultiaddrs())).rejects.toThrow()
  })

  it('aborts a query', async () => {
    const controller = new AbortController()
    controller.abort(new Error('called off'))
    await expect(all(stores[0].query('aborted', {}, controller))).rejects.toThrow('called off')
  })

  it('narrows a watch, on a node and over HTTP, and keeps its `this`', async () => {
    await publishBoth('watched')
    const { url } = await serveGateway({ node: nodes[0] })
    class Options {
      readonly #controller = new AbortController()
      id = 'a'
      get signers () { return signers }
      get signal () { return this.#controller.signal }
      onCaughtUp () { this.#controller.abort(new Error('caught up')) }
    }
    for (const store of [stores[0], createClient({ url })]) {
      const seen: any[] = []
      const watching = async () => { for await (const { record } of store.watch('watched', new Options())) seen.push(record) }
      await expect(watching()).rejects.toThrow('caught up')
      expect(valuesOf(seen)).toEqual(['trusted'])
    }
  })

  it('shapes a record that is signed offline', async () => {
    const bundle = await createRecord(trusted, inheriting({ id: 'a', version: 7 }, { key: 'signed', value: 1 }))
    expect(await verifyRecord(bundle)).toMatchObject({ id: 'a', version: 7 })
  })

  it('closes a node, and each node of a testnet, to other signers', async () => {
    const closed = { allowSigners: signers }
    const node = await createNode(inheriting(closed, { listen: ['/ip4/127.0.0.1/tcp/0'] }))
    onTestFinished(async () => node.stop())
    const testnet = await createTestnet(inheriting(closed, { size: 1 }))
    onTestFinished(async () => testnet.stop())
    for (const { services } of [node, ...testnet.nodes]) {
      await expect(services.drs.publish('closed', 1, { signer: stranger })).rejects.toMatchObject(coded('ERR_SIGNER_NOT_ALLOWED'))
    }
    expect(() => drs(inheriting({ replicas: 0 }))).toThrow('replicas')
  })
})
