import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { createCertificate } from '../../../src/index.js'
import { DAY, HOUR, MINUTE, SECOND, TestClock } from '../../support/clock.js'
import { coded, newSigner, startNode, tempDirectory } from '../../support/fixtures.js'
import { idsOf, membershipOf, startMembers, upPeersOf } from '../../support/members.js'
import { warningsOf } from '../../support/network.js'
import { settled } from '../../support/zones.js'
import { keys, readAll } from './support.js'

describe('a certificate', () => {
  it('is warned of before it ends, loses no record when it does, and is renewed without a restart', async () => {
    const clock = new TestClock()
    const { nodes, admit, certify, restart } = await startMembers(2, { clock })
    const lapsing = await admit({}, { expiresInMs: 20 * SECOND })
    const store = lapsing.services.drs
    for (const key of keys) await nodes[0].services.drs.publish(key, key)
    await expect.poll(() => store.status().records).toBe(keys.length)
    expect([warningsOf(nodes[0]), warningsOf(lapsing)]).toEqual([[], ['certificate']])

    clock.advance(20 * SECOND)
    await expect.poll(() => upPeersOf(nodes[0])).toEqual(idsOf([nodes[1]]))
    expect(nodes[0].services.drs.peers()).toContainEqual(expect.objectContaining({ membership: { state: 'expired', expires: expect.any(Date) } }))
    expect(await readAll(lapsing)).toEqual(keys)
    expect(store.status()).toMatchObject({ mode: 'client', records: keys.length, membership: { state: 'expired' } })

    await expect(store.certify(await certify(nodes[0].peerId))).rejects.toMatchObject(coded('ERR_INVALID_CERTIFICATE'))
    await store.certify(await certify(lapsing.peerId))
    await expect.poll(() => upPeersOf(nodes[0])).toEqual(idsOf([nodes[1], lapsing]))
    expect(warningsOf(lapsing)).toEqual([])
    // It is still given the one that has ended.
    expect(membershipOf(await restart(lapsing)).certificate.expires.getTime()).toBeGreaterThan(clock.now() + 364 * DAY)
  })

  it('lets a node back into a closed network however late it is renewed, with no bootstrap address', async () => {
    const clock = new TestClock()
    const { admit, certify } = await startMembers(0, { clock, membersOnly: true })
    const lapsing = await admit({}, { expiresInMs: MINUTE })
    const other = await admit({ bootstrap: lapsing.getMultiaddrs() })
    await settled([lapsing, other])
    const store = lapsing.services.drs
    const end = clock.now() + 3 * HOUR
    await expect.poll(() => {
      clock.advance(3 * MINUTE)
      return clock.now()
    }, { interval: 10 }).toBeGreaterThan(end)
    expect(upPeersOf(lapsing)).toEqual([])

    await store.certify(await certify(lapsing.peerId))
    await expect.poll(() => [upPeersOf(lapsing), upPeersOf(other)]).toEqual([idsOf([other]), idsOf([lapsing])])
  })
})

describe('an authority', () => {
  it('is replaced while clients of either go on', async () => {
    const { authority: old, nodes, client, restart } = await startMembers(2)
    const next = await newSigner()
    for (const key of keys) await nodes[0].services.drs.publish(key, key)
    for (const node of [...nodes]) {
      const { services: { drs }, peerId } = await restart(node, { authority: [old.id, next.id] })
      await drs.certify(await createCertificate(next.key, { member: peerId }))
    }
    expect([await readAll(await client()), await readAll(await client({ authority: next.id }))]).toEqual([keys, keys])
    for (const node of [...nodes]) await restart(node, { authority: next.id, certificate: undefined })
    expect(await readAll(await client({ authority: next.id }))).toEqual(keys)
    await expect(readAll(await client())).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
  })

  it.each(['at a restart', 'while it runs'])('is adopted by a server that is given its certificate only later, %s', async when => {
    const [authority, directory] = [await newSigner(), await tempDirectory()]
    const other = await startNode({ replicas: 1 })
    const start = async (options = {}) => startNode({ directory, replicas: 1, bootstrap: other.getMultiaddrs(), ...options })
    let node = await start()
    await settled([other, node])
    for (const key of keys) await other.services.drs.publish(key, key)
    await node.stop()

    node = await start({ authority: authority.id })
    expect(upPeersOf(node)).toEqual([])
    const certificate = await createCertificate(authority.key, { member: node.peerId })
    if (when === 'while it runs') {
      await node.services.drs.certify(certificate)
    } else {
      await node.stop()
      node = await start({ authority: authority.id, certificate })
    }
    expect(membershipOf(node).uncertified).toBe(1)
    await expect.poll(async () => readAll(node)).toEqual(keys)
  })

  it('is not adopted anew after one start without it, so no stranger of that run counts', async () => {
    const clock = new TestClock()
    const { authority, nodes, restart } = await startMembers(2, { clock })
    const stranger = await startNode({ clock })
    const bootstrap = [stranger, nodes[0]].flatMap(node => node.getMultiaddrs())
    // As a client, since a server that the members do not count takes seconds to start.
    const open = await restart(nodes[1], { authority: undefined, certificate: undefined, bootstrap, client: true })
    await expect.poll(() => upPeersOf(open)).toHaveLength(2)
    clock.advance(2 * SECOND)

    const again = await restart(open, { authority: authority.id, client: false })
    expect(membershipOf(again)).toMatchObject({ state: 'member', uncertified: 0 })
    expect(upPeersOf(again)).toEqual(idsOf([nodes[0]]))
  })

  it('is forgotten once the whole network is open again, so that it can be adopted anew', async () => {
    const [clock, open] = [new TestClock(), { authority: undefined, certificate: undefined }]
    const { authority, nodes, certify, restart } = await startMembers(2, { clock })
    for (const node of [...nodes]) await restart(node, open)
    expect(warningsOf(nodes[1])).toEqual(['members'])
    await expect.poll(() => {
      clock.advance(SECOND)
      return warningsOf(nodes[1])
    }, { interval: 20 }).toEqual([])
    const again = await restart(nodes[1], { authority: authority.id, certificate: await certify(nodes[1].peerId) })
    expect(membershipOf(again).uncertified).toBe(1)
  })

  it('is adopted one node at a time with every answer sure, and a server that stays out hands its zones over', async () => {
    const [clock, authority, folder] = [new TestClock(), await newSigner(), await tempDirectory()]
    const nodes = []
    const start = async (index, options = {}) => startNode({
      directory: join(folder, String(index)),
      replicas: 1,
      clock,
      bootstrap: nodes.filter(({ status }) => status === 'started').flatMap(node => node.getMultiaddrs()),
      ...options
    })
    for (const index of [0, 1, 2]) nodes.push(await start(index))
    await settled(nodes)
    const writer = await startNode({ listen: [], clock, bootstrap: nodes[0].getMultiaddrs() })
    for (const key of keys) await writer.services.drs.publish(key, key)
    await writer.stop()

    for (const index of [0, 1]) {
      await nodes[index].stop()
      const certificate = await createCertificate(authority.key, { member: nodes[index].peerId })
      nodes[index] = await start(index, { authority: authority.id, certificate })
      for (const node of nodes) expect(await readAll(node)).toEqual(keys)
    }
    const members = nodes.slice(0, 2)
    await expect.poll(() => members.map(warningsOf)).toEqual([['members'], ['members']])

    await expect.poll(() => {
      clock.advance(MINUTE / 30)
      return members.map(node => membershipOf(node).uncertified)
    }, { interval: 50 }).toEqual([0, 0])
    await nodes[2].stop()
    for (const node of members) expect(await readAll(node)).toEqual(keys)

    await nodes[0].stop()
    expect(warningsOf(await start(0))).toEqual(['members'])
  })
})
