import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { describe, expect, it, onTestFinished } from 'vitest'
import { createCertificate, createExpulsion, createGrant } from '../../src/index.js'
import { blankSettingsIn } from '../../src/daemon/blank-settings.js'
import { followCertificateFile } from '../../src/daemon/certificate-file.js'
import { loadConfig } from '../../src/daemon/config.js'
import { serve } from '../../src/daemon/serve.js'
import { logStateChanges } from '../../src/daemon/state-log.js'
import { bundleToCar } from '../../src/files/car.js'
import { encodeKeyFile, loadIdentity } from '../../src/node/directory/identity.js'
import { send, serveAdmin, serveGateway } from '../http/support.js'
import { DAY, TestClock } from '../support/clock.js'
import { newSigner, tempDirectory } from '../support/fixtures.js'
import { membershipOf, startMembers } from '../support/members.js'
import { recorder } from './support.js'

const [authority, other] = [await newSigner(), await newSigner()]
const AUTHORITY = authority.id.toString()

describe('a daemon does not start', () => {
  const start = async (directory: string, flags, environment = {}) => {
    const config = await loadConfig(directory, flags, environment)
    await blankSettingsIn(directory, config, flags, environment)
    await (await serve(directory, config, recorder().log)).stop()
  }
  const car = async (member, options = {}, key = authority.key) => bundleToCar(await createCertificate(key, { member, ...options }))

  it.each<[string, (member) => Promise<Uint8Array | string>]>([
    ['The certificate expired', async member => car(member, { expires: new Date(Date.now() - DAY) })],
    ["not this node's authority", async member => car(member, {}, other.key)],
    ['for another node', async () => car(other.id)],
    ['for the network "test"', async member => car(member, { network: 'test' })],
    ['is damaged', async member => (await car(member)).map((byte, at, all) => at === all.length - 1 ? ~byte : byte)],
    ['cut short', async member => (await car(member)).subarray(0, 200)],
    ['is empty', async () => ''],
    ['is a grant', async grantee => bundleToCar(await createGrant(authority.key, { grantee }))],
    ['is an expulsion', async member => bundleToCar(await createExpulsion(authority.key, { member }))],
    ['is a private key', async () => encodeKeyFile(other.key)]
  ])('with a certificate of which it says: %s', async (cause, contents) => {
    const directory = await tempDirectory()
    const certificate = join(directory, 'given.car')
    await writeFile(certificate, await contents(peerIdFromPrivateKey(await loadIdentity(directory))))
    await expect(start(directory, { authority: AUTHORITY, certificate })).rejects.toThrow(new RegExp(`given.car.*${cause}`))
  })

  it.each([
    [{}, { DRS_AUTHORITY: ' ' }, 'DRS_AUTHORITY is empty'],
    [{ authority: [''] }, { DRS_AUTHORITY: AUTHORITY }, '--authority: It has 0 peer IDs'],
    [{ authority: 'authority' }, {}, 'drs key id NAME'],
    [{ authority: AUTHORITY }, { DRS_MEMBERS_ONLY: '' }, 'DRS_MEMBERS_ONLY is empty'],
    [{ authority: AUTHORITY, certificate: 'missing.car' }, {}, 'There is no file'],
    [{ membersOnly: true }, {}, '--members-only means nothing'],
    [{ certificate: 'given.car' }, {}, '--certificate means nothing'],
    [{ serviceSigners: 'members' }, {}, 'needs an authority'],
    [{ authority: AUTHORITY, serviceSigners: 'members,any' }, {}, 'members alone']
  ])('with the flags %j and the variables %j', async (flags, environment, cause) => {
    await expect(start(await tempDirectory(), flags, environment)).rejects.toThrow(cause)
  })
})

it('warns of the end of a certificate, is not ready after it, and takes only a good replacement', async () => {
  const [clock, ticks, { lines, log }] = [new TestClock(), new TestClock(), recorder()]
  const { admit, certify, nodes: [first] } = await startMembers(1, { clock })
  await first.stop()
  const node = await admit({}, { expiresInMs: DAY / 2 })
  const { api } = await serveAdmin({ node })
  const path = join(await tempDirectory(), 'certificate.car')
  onTestFinished(logStateChanges(node.services.drs, log, { isClient: false, maxStoreBytes: 1e9 }, ticks))
  onTestFinished(followCertificateFile(path, membershipOf(node)!.certificate!.bundle, node.services.drs, log, ticks))
  const logged = async (event: string, text: string) => expect.poll(async () => {
    ticks.advance(1_000)
    return lines.some(line => line.event === event && line.msg.includes(text))
  }).toBe(true)

  await logged('certificate', 'ends within a day')
  await logged('bad-certificate', 'There is no file')
  await api.ready()
  clock.advance(DAY)
  await logged('certificate', 'ended at')
  await expect(api.ready()).rejects.toThrow('not ready')

  await writeFile(path, bundleToCar(await certify(other.id)))
  await logged('bad-certificate', 'for another node')
  expect((await api.status()).membership).toMatchObject({ state: 'expired' })
  await writeFile(path, bundleToCar(await certify(node.peerId)))
  await logged('renewed', 'Took a new certificate')
  await api.ready()
  expect(lines.filter(({ event }) => event === 'client')).toEqual([])
})

it("logs the warning of a certificate's end once", async () => {
  const [directory, { lines, log }] = [await tempDirectory(), recorder()]
  const [member, certificate] = [peerIdFromPrivateKey(await loadIdentity(directory)), join(directory, 'given.car')]
  await writeFile(certificate, bundleToCar(await createCertificate(authority.key, { member, expiresInMs: DAY / 2 })))
  const { node, stop } = await serve(directory, await loadConfig(directory, { authority: AUTHORITY, certificate }, {}), log)
  onTestFinished(stop)
  logStateChanges(node.services.drs, log, { isClient: false, maxStoreBytes: 1e9 })()
  expect(lines.filter(({ msg }) => msg.includes('ends within a day'))).toMatchObject([{ event: 'certificate' }])
})

it('is not ready once it has been expelled', async () => {
  const { authority: { key }, nodes } = await startMembers(2)
  const { api } = await serveAdmin({ node: nodes[0] })
  await api.putExpulsion(await createExpulsion(key, { member: nodes[0].peerId }))
  expect(await api.status()).toMatchObject({ state: 'connected', membership: { state: 'expelled' } })
  await expect(api.ready()).rejects.toThrow('not ready')
})

it('takes no certificate or expulsion through the gateway', async () => {
  const { authority: { key }, certify, nodes: [node] } = await startMembers(1)
  const { url } = await serveGateway({ node })
  const before = membershipOf(node)
  const headers = { 'content-type': 'application/vnd.ipld.car' }
  for (const bundle of [await createExpulsion(key, { member: node.peerId }), await certify(node.peerId, { expiresInMs: 999 * DAY })]) {
    const put = async (path: string) => send(url, path, { method: 'PUT', headers, body: bundleToCar(bundle) })
    for (const path of ['/v1/records', '/v1/records?key=k']) expect((await put(path)).text).toContain('only the admin API')
    for (const path of ['/v1/expulsions', '/v1/certificate']) expect((await put(path)).status).toBe(404)
  }
  expect(membershipOf(node)).toEqual(before)
})
