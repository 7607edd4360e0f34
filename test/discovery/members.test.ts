import { expect, it } from 'vitest'
import { createCertificate } from '../../src/index.js'
import { discover, listServices } from '../../src/discovery/index.js'
import { createClient } from '../../src/http/client/index.js'
import { pack } from '../../src/record/bundle.js'
import { TestClock } from '../support/clock.js'
import { coded, newSigner, startNode } from '../support/fixtures.js'
import { startMembers } from '../support/members.js'
import { at, portsOf, registered, viewed } from './support.js'

const packed = ({ blocks }) => pack(blocks.map(({ bytes }) => bytes))

it("shows members' instances alone, for as long as they are members", async () => {
  const clock = new TestClock()
  const { authority, nodes: [member], admit, certify, client } = await startMembers(1, { clock })
  const store = member.services.drs
  const [reader, stranger, far] = await Promise.all([client(), client(), admit({ listen: [] })])
  const names = async () => (await listServices(reader.services.drs, { signers: 'members' })).map(({ name }) => name)
  const { view, lists } = await viewed(reader.services.drs, 'web', { signers: 'members', clock })

  await registered(stranger.services.drs, 'web', at(9))
  await registered(stranger.services.drs, 'fake', at(9))
  const selfMade = await newSigner()
  const proofs = [await certify(far.peerId), await createCertificate(selfMade.key, { member: stranger.peerId })]
  for (const [index, certificate] of [...proofs.map(packed), new Uint8Array(5), 'text'].entries()) {
    await stranger.services.drs.publish('services/web', { host: '10.0.0.1', port: 9, certificate }, { id: `x${index}` })
  }
  await registered(far.services.drs, 'web', at(1), { clock })
  expect(await reader.services.drs.isMember(far.peerId)).toBe(false)
  await expect.poll(() => portsOf(view)).toEqual([1])
  expect(await names()).toEqual(['web'])

  // Both the heartbeats and the name's entry follow a renewal.
  const renewal = await certify(far.peerId, { expiresInMs: 1e11 })
  await far.services.drs.certify(renewal)
  clock.advance(20_000)
  for (const key of ['services/web', 'services/_names']) {
    await expect.poll(async () => (await store.resolve<any>(key, { signer: far.peerId })).value.certificate).toEqual(packed(renewal))
  }

  await store.expel(far.peerId, { signer: authority.key })
  await expect.poll(() => portsOf(view)).toEqual([])
  expect(await names()).toEqual([])

  // This one writes once, so only a review can take it out.
  const brief = await newSigner()
  const certificate = packed(await certify(brief.id, { expiresInMs: 8_000 }))
  await store.publish('services/web', { host: '10.0.0.1', port: 2, certificate }, { id: 'i2', signer: brief.key })
  await expect.poll(() => portsOf(view)).toEqual([2])
  clock.advance(8_000)
  await expect.poll(() => portsOf(view)).toEqual([])
  expect(lists.flat()).not.toContain(9)
})

it('refuses to trust members where nothing can tell who they are', async () => {
  const { services: { drs: open } } = await startNode()
  await expect(discover(open, 'web', { signers: 'members' })).rejects.toMatchObject(coded('ERR_UNSUPPORTED'))
  await expect(listServices(open, { signers: 'members' })).rejects.toThrow('no authority')
  await expect(listServices(createClient({ url: 'http://127.0.0.1:1' }), { signers: 'members' })).rejects.toThrow('Only a node')
})
