import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { hexToBytes } from '@noble/hashes/utils.js'
import { describe, expect, it } from 'vitest'
import { createCertificate, createExpulsion, peerIdOfKey } from '../../src/index.js'
import { HOUR, TestClock } from '../support/clock.js'
import { startNode } from '../support/fixtures.js'
import file from '../vectors/members.json'
import { bundleOf } from '../vectors/verdicts.js'

const keyOf = async name => generateKeyPairFromSeed('Ed25519', hexToBytes(file.ed25519Seeds[name]))
const [authority, member] = [await keyOf('authority'), peerIdOfKey(await keyOf('member'))]
const clock = Object.assign(new TestClock(), { now: () => file.now })
const verdictsOf = async (vectors, judge) => Promise.all(vectors.map(async vector => [vector.name, await judge(bundleOf(vector))]))
const expected = vectors => vectors.map(({ name, valid }) => [name, valid])

describe('the vectors of certificates and expulsions', () => {
  it('each get their verdict', async () => {
    const judge = async use => {
      const certificate = await createCertificate(authority, { member: peerIdOfKey(authority), clock })
      const node = await startNode({ privateKey: authority, authority: peerIdOfKey(authority), certificate, clock, listen: [] })
      return use(node.services.drs)
    }
    const admits = async bundle => judge(async store => store.isMember(member, bundle))
    const expels = async bundle => judge(async store => store.expel(bundle).then(() => true, () => false))
    expect(await verdictsOf(file.certificates, admits)).toEqual(expected(file.certificates))
    expect(await verdictsOf(file.expulsions, expels)).toEqual(expected(file.expulsions))
  })

  it('are what createCertificate and createExpulsion make, byte for byte', async () => {
    expect(await createCertificate(authority, { member, expiresInMs: HOUR, clock })).toEqual(bundleOf(file.certificates[0]))
    expect(await createExpulsion(authority, { member, records: true })).toEqual(bundleOf(file.expulsions[1]))
  })
})
