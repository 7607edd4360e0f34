import { describe, expect, it } from 'vitest'
import { createExpulsion } from '../../../src/index.js'
import { coded, newSigner, valuesOf } from '../../support/fixtures.js'
import { idsOf, membershipOf, startMembers, upPeersOf } from '../../support/members.js'
import { misbehave, runtimeOf } from '../../support/network.js'
import { settled } from '../../support/zones.js'
import { keys, readAll } from './support.js'

const expelledAt = node => membershipOf(node).expelled.map(String)

describe('an expulsion', () => {
  it('reaches members and clients, present, returning and new, and moves the zones of the expelled', async () => {
    const { authority, nodes, certify, client, restart } = await startMembers(5, { replicas: 3 })
    const [present, traitor, away] = [await client(), nodes[3], nodes[4]]
    for (const key of keys) await present.services.drs.publish(key, key)
    // It will not hear of it, and goes on showing its certificate.
    runtimeOf(traitor).parts.gate.expulsions.take = async () => false
    misbehave(traitor, 'fetch', () => ({ items: [] }))
    await away.stop()

    await nodes[0].services.drs.expel(traitor.peerId, { signer: authority.key })
    const returned = await restart(away)
    const staying = nodes.filter(node => node !== traitor)
    const newcomer = await client({ bootstrap: [...traitor.getMultiaddrs(), ...returned.getMultiaddrs()] })
    for (const node of [...staying, present, newcomer]) await expect.poll(() => expelledAt(node)).toEqual(idsOf([traitor]))
    await settled(staying)
    for (const node of staying) await expect.poll(() => upPeersOf(node)).toEqual(idsOf(staying.filter(other => other !== node)))
    expect(await readAll(newcomer)).toEqual(keys)
    expect(staying.reduce((sum, node) => sum + node.services.drs.status().records, 0)).toBeGreaterThanOrEqual(3 * keys.length)
    expect(await nodes[0].services.drs.isMember(traitor.peerId, await certify(traitor.peerId))).toBe(false)

    await Promise.all(nodes.map(async node => node.stop()))
    expect(expelledAt(await restart(nodes[1]))).toEqual(idsOf([traitor]))
  })

  it('is signed offline and published by anyone, a page at a time, and the expelled stands down', async () => {
    const { authority, nodes, admit } = await startMembers(3, { membersOnly: true })
    const store = (await admit({ listen: [] })).services.drs
    await expect(store.expel(nodes[2].peerId)).rejects.toMatchObject(coded('ERR_NOT_AUTHORIZED'))
    await nodes[2].stop()
    const expulsion = await createExpulsion(authority.key, { member: nodes[2].peerId })
    expect([await store.import(expulsion), await store.import(expulsion)]).toEqual(['stored', 'unchanged'])
    for (let count = 0; count < 70; count++) await store.expel((await newSigner()).id, { signer: authority.key })

    await nodes[2].start()
    await expect.poll(() => expelledAt(nodes[2])).toHaveLength(71)
    expect(nodes[2].services.drs.status()).toMatchObject({ mode: 'client', membership: { state: 'expelled' } })
    await expect(nodes[2].services.drs.get('key')).rejects.toMatchObject(coded('ERR_UNREACHABLE'))
  })

  it("withdraws the peer's records only on request, for new clients too and after a restart", async () => {
    const { authority, nodes, client, restart } = await startMembers(2)
    const [store, kept, withdrawn] = [nodes[0].services.drs, await newSigner(), await newSigner()]
    await store.publish('key', 'kept', { signer: kept.key })
    await store.publish('key', 'withdrawn', { signer: withdrawn.key })
    await store.expel(kept.id, { signer: authority.key })
    await store.expel(withdrawn.id, { signer: authority.key, records: true })

    expect(valuesOf(await (await client()).services.drs.get('key'))).toEqual(['kept'])
    const unaware = await client({ authority: undefined })
    await expect(unaware.services.drs.publish('other', 1, { signer: withdrawn.key })).rejects.toMatchObject(coded('ERR_REVOKED'))
    await expect.poll(async () => valuesOf(await unaware.services.drs.get('key'))).toEqual(['kept'])
    expect(valuesOf(await (await restart(nodes[1])).services.drs.get('key', { local: true }))).toEqual(['kept'])
  })

  it('fails while no member answers, and is passed on when one does', async () => {
    const { authority, nodes, client } = await startMembers(1)
    const [node, { id }] = [await client(), await newSigner()]
    await nodes[0].stop()
    await expect(node.services.drs.expel(id, { signer: authority.key })).rejects.toMatchObject(coded('ERR_QUORUM'))
    await nodes[0].start()
    await node.dial(nodes[0].getMultiaddrs())
    await expect.poll(() => expelledAt(nodes[0])).toEqual([id.toString()])
  })
})
