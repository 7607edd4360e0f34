import { describe, expect, it } from 'vitest'
import { createCertificate, createGrant, createNode } from '../../../src/index.js'
import { DAY, SECOND, TestClock } from '../../support/clock.js'
import { coded, newSigner, startNode, tempDirectory, valuesOf } from '../../support/fixtures.js'
import { idsOf, membershipOf, startMembers, upPeersOf } from '../../support/members.js'
import { byDistance, heldBy, misbehave, rawStream, runtimeOf } from '../../support/network.js'
import { settled } from '../../support/zones.js'

describe('a network with an authority', () => {
  it('counts only members as servers, whoever is nearest to a key and whatever they say', async () => {
    const { nodes, client } = await startMembers(3, { replicas: 2 })
    const [key, strangers] = ['key', []]
    while (strangers.length < 2) {
      const { key: privateKey, id: peerId } = await newSigner()
      if (byDistance([...nodes, { peerId, status: 'started' } as any], key)[0].peerId !== peerId) continue
      const bootstrap = strangers.flatMap(node => node.getMultiaddrs())
      strangers.push(await startNode({ privateKey, replicas: 2, bootstrap, directory: await tempDirectory() }))
    }
    await settled(strangers)
    for (const stranger of strangers) {
      misbehave(stranger, 'fetch', () => ({ items: [] }))
      await Promise.all(nodes.map(async node => stranger.dial(node.getMultiaddrs())))
      await expect.poll(() => upPeersOf(stranger)).toHaveLength(4)
    }

    await nodes[0].services.drs.publish(key, 'kept', { strict: true })
    await expect.poll(async () => heldBy(byDistance(nodes, key).slice(0, 2), key)).toEqual([['kept'], ['kept']])
    // Its only address is a stranger's.
    const reader = await client({ bootstrap: strangers[0].getMultiaddrs() })
    expect(valuesOf(await reader.services.drs.get(key, { strict: true }))).toEqual(['kept'])
    expect(reader.services.drs.status().bootstrap[0].failure.code).toBe('no-member')

    expect(strangers[0].services.drs.status().warnings).toMatchObject([{ code: 'members' }])
    for (const node of nodes) expect(upPeersOf(node)).toEqual(idsOf(nodes.filter(other => other !== node)))
    await expect.poll(() => (nodes[0].services.dht as any).routingTable.size).toBe(2)
  })

  it('is not taken for empty by a client that finds only strangers', async () => {
    const stranger = await startNode()
    const node = await startNode({ authority: (await newSigner()).id, listen: [], bootstrap: stranger.getMultiaddrs() })
    await expect(node.services.drs.get('key')).rejects.toThrow(/no valid certificate/)
    await expect(node.services.drs.publish('key', 1)).rejects.toMatchObject(coded('ERR_QUORUM'))
    expect(stranger.services.drs.status().records).toBe(0)
  })

  it("takes nobody for a member on another's certificate", async () => {
    const { nodes } = await startMembers(1)
    const { packed } = runtimeOf(nodes[0]).parts.gate.credentials.best
    const { ask, from } = await rawStream(nodes[0], await startNode({ network: 'other' }))
    await ask({ op: 'ping', server: true, addresses: [from.getMultiaddrs()[0].bytes], certificates: [packed] })
    expect(nodes[0].services.drs.peers()).toEqual([])
  })

  it('keeps room for a member, however busy strangers keep their connections', async () => {
    const { nodes, admit, client } = await startMembers(1, { maxConnections: 4 })
    for (let count = 0; count < 4; count++) {
      const watch = (await client()).services.drs.watch('key')
      void watch[Symbol.asyncIterator]().next().catch(() => {})
    }
    const newcomer = await admit({ maxConnections: 64 })
    await expect.poll(() => upPeersOf(nodes[0])).toEqual(idsOf([newcomer]))
  })
})

describe('a network for members only', () => {
  it('serves clients that have certificates, and refuses and hangs up on all others', async () => {
    const clock = new TestClock()
    const { nodes, admit } = await startMembers(2, { membersOnly: true, clock, listen: ['/ip4/127.0.0.1/tcp/0/ws'] })
    await (await admit({ listen: [] })).services.drs.publish('key', 'secret')

    const outsider = await startNode({ listen: [], bootstrap: nodes[0].getMultiaddrs() })
    await expect(outsider.services.drs.get('key')).rejects.toThrow(/members only/)
    await outsider.stop()
    const { ask, closed } = await rawStream(nodes[0])
    expect(await ask({ op: 'pull', zone: [0, 0], have: new Uint8Array() })).toMatchObject([{ error: 'ERR_NOT_MEMBER' }])
    clock.advance(2 * SECOND)
    await closed
    expect(valuesOf(await nodes[1].services.drs.get('key', { strict: true }))).toEqual(['secret'])
  })
})

describe('a start', () => {
  it('fails with one line that names what is wrong with the certificate', async () => {
    const [authority, other, node] = [await newSigner(), await newSigner(), await newSigner()]
    const good = await createCertificate(authority.key, { member: node.id })
    const flipped = good.blocks.map(({ cid, bytes }, index) => ({ cid, bytes: index === 1 ? bytes.map(byte => byte ^ 1) : bytes }))
    const faults = [
      [await createCertificate(authority.key, { member: node.id, expires: new Date(Date.now() - DAY) }), /expired at/],
      [await createCertificate(other.key, { member: node.id }), /not this node's authority/],
      [await createCertificate(authority.key, { member: node.id, network: 'staging' }), /for the network "staging"/],
      [await createCertificate(authority.key, { member: other.id }), /for another node/],
      [{ ...good, blocks: flipped }, /damaged/],
      [await createGrant(authority.key, { grantee: node.id }), /no certificate/],
      ['certificate.car', /no certificate/]
    ] as const
    for (const [certificate, cause] of faults) {
      const error = await createNode({ privateKey: node.key, authority: authority.id, certificate: certificate as any }).catch(error => error)
      expect(error).toMatchObject({ code: 'ERR_INVALID_CERTIFICATE', message: expect.stringMatching(cause) })
      expect(error.message).not.toContain('\n')
    }
    await expect(createNode({ certificate: good })).rejects.toThrow(/without an authority/)
    await expect(createNode({ membersOnly: true })).rejects.toThrow(/without an authority/)
    await expect(createNode({ authority: [] })).rejects.toThrow(/1 to 4 peer IDs/)

    const started = await startNode({ privateKey: node.key, authority: authority.id.toString(), certificate: good })
    expect(membershipOf(started)).toMatchObject({ state: 'member', certificate: { bundle: good } })
  })
})
