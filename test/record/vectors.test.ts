import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { hexToBytes } from '@noble/hashes/utils.js'
import { describe, expect, it } from 'vitest'
import { createGrant, createRecord, createRevocation, peerIdOfKey, verifyRecord } from '../../src/index.js'
import { BlockSet } from '../../src/record/bundle.js'
import { ED25519_BACK_ENDS } from '../../src/record/ed25519.js'
import { readEnvelope, signedMessage } from '../../src/record/signature.js'
import { HOUR } from '../support/clock.js'
import file from '../vectors/records.json'
import { bundleOf, expectedVerdicts, verdictsOf } from '../vectors/verdicts.js'

const clock = { now: () => file.now, after: () => () => {} }
const vector = name => bundleOf(file.records.find(record => record.name === name)!)
const keyOf = async name => generateKeyPairFromSeed('Ed25519', hexToBytes(file.ed25519Seeds[name]))

describe('the record vectors', () => {
  it('each get their verdict', async () => {
    expect(await verdictsOf(file, verifyRecord)).toEqual(expectedVerdicts(file))
  })

  it('are what createRecord makes, byte for byte', async () => {
    const alice = await keyOf('alice')
    const common = { key: 'vectors', value: 'hello', clock }
    expect(await createRecord(alice, { ...common, expiresInMs: HOUR })).toEqual(vector('ed25519'))
    expect(await createRecord(alice, { ...common, expiresInMs: HOUR, ttlMs: 60_000 })).toEqual(vector('ttl'))
    expect(await createRecord(alice, { ...common, expiresInMs: Infinity, scheme: 'chain', version: 1 })).toEqual(vector('chain-first'))
  })

  it('include the revocation that createRevocation makes', async () => {
    const alice = await keyOf('alice')
    const grant = await createGrant(alice, { grantee: peerIdOfKey(await keyOf('bob')), prefix: 'svc', expiresInMs: HOUR, clock })
    expect(vector('delegated').blocks).toContainEqual(grant.blocks[1])
    expect(await createRevocation(alice, grant, { clock })).toEqual(vector('revocation'))
  })

  it('include a sealed value that its recipient opens', async () => {
    expect(await verifyRecord(vector('sealed'), { clock, decryptWith: [await keyOf('bob')] })).toMatchObject({ sealed: true, value: 'secret' })
  })

  it('get the same verdict from libsodium, OpenSSL and JavaScript', () => {
    expect(ED25519_BACK_ENDS).toHaveLength(3)
    const cases = file.records.filter(({ name }) => /^(ed25519|bad-signature|short-signature)/.test(name))
    expect(cases.length).toBeGreaterThan(8)
    for (const { name, verdict } of cases) {
      const blocks = BlockSet.fromBundle(vector(name))
      const { signature, signee, publicKey, publicKeyHash } = readEnvelope(blocks, blocks.root, 'Record')
      const verdicts = ED25519_BACK_ENDS.map(verify => verify(signature, signedMessage('record', publicKeyHash, signee), publicKey.bytes))
      expect(verdicts, name).toEqual(Array(3).fill(verdict === 'valid'))
    }
  })
})
