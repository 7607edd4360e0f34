import { describe, expect, it } from 'vitest'
import { holdingGater } from './dials.js'
import { startNode, startTestnet } from './fixtures.js'
import { rawStream } from './network.js'
import { partition } from './partition.js'

describe('a partition', () => {
  it.each([
    ['outbound', 'in its handshake', 'denyOutboundEncryptedConnection'],
    ['outbound', 'past the last gate', 'denyOutboundUpgradedConnection'],
    ['inbound', 'in its handshake', 'denyInboundEncryptedConnection'],
    ['inbound', 'past the last gate', 'denyInboundUpgradedConnection']
  ] as const)('stops an %s connection that is %s, until it heals', async (direction, _stage, hook) => {
    const { options, cut, heal } = partition()
    const dial = holdingGater(hook, { inner: options.libp2p.connectionGater })
    const isDialler = direction === 'outbound'
    const node = await startNode({ ...dial.options, client: isDialler })
    const other = await startNode({ client: !isDialler })
    const ping = async () => (await (isDialler ? rawStream(other, node) : rawStream(node, other))).ask({ op: 'ping' })

    const underWay = ping()
    await dial.reached
    cut(node)
    dial.release()
    await expect(underWay).rejects.toThrow()
    expect(node.getConnections()).toEqual([])

    heal()
    await expect.poll(ping).toMatchObject([{ server: true }])
  })

  it('leaves both sides without a majority, though a dial-back was under way', async () => {
    const { options, cut } = partition()
    // The second node's first connection is its way in, and its second is the dial-back.
    const dialBack = holdingGater('denyOutboundConnection', { nth: 2, inner: options.libp2p.connectionGater })
    const { nodes, add } = await startTestnet({ size: 1 })
    const second = await add(dialBack.options)
    await dialBack.reached
    cut(second)
    dialBack.release()
    await expect.poll(() => second.getDialQueue()).toEqual([])

    for (const { services: { drs } } of nodes) {
      await expect(drs.publish('k', 'v')).rejects.toMatchObject({ code: 'ERR_QUORUM', receipt: { replicas: 1 } })
    }
  })
})
