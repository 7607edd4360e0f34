import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import * as dagCbor from '@ipld/dag-cbor'
import { secp256k1 } from '@noble/curves/secp256k1.js'
import { concatBytes, utf8ToBytes } from '@noble/hashes/utils.js'
import { describe, expect, it } from 'vitest'
import { createGrant, createRecord, verifyRecord } from '../../src/index.js'
import { Verifier } from '../../src/record/verifier.js'
import { HOUR, MINUTE, TestClock } from '../support/clock.js'
import { coded, newSigner } from '../support/fixtures.js'
import { blockOf, forge, packOf, testChain, textKey } from '../support/forge.js'

const alice = await newSigner()
const bob = await newSigner()

describe('createRecord', () => {
  it.each(['Ed25519', 'secp256k1', 'RSA'] as const)('signs with %s, for 48 hours by default', async type => {
    const { key, id } = await newSigner(type)
    const clock = { now: () => 1_000, after: () => () => {} }
    const bundle = await createRecord(key, { key: 'k', value: { a: [1, Uint8Array.of(2)] }, id: 'one', clock })
    const record = await verifyRecord(bundle, { key: 'k', clock })
    expect(record).toMatchObject({ cid: bundle.cid, id: 'one', version: 1_000, scheme: 'range', value: { a: [1, Uint8Array.of(2)] }, expires: new Date(1_000 + 48 * HOUR) })
    expect(record.signer.equals(id)).toBe(true)
    expect(record.bundle).toEqual(bundle)
  })

  const cyclic: any = {}
  cyclic.self = cyclic
  it.each([
    [{ value: undefined }, 'ERR_INVALID_VALUE'],
    [{ value: { when: new Date() } }, 'ERR_INVALID_VALUE'],
    [{ value: [NaN] }, 'ERR_INVALID_VALUE'],
    [{ value: '\ud800' }, 'ERR_INVALID_VALUE'],
    [{ value: cyclic }, 'ERR_VALUE_TOO_DEEP'],
    [{ value: new Uint8Array(65_534) }, 'ERR_VALUE_TOO_LARGE'],
    [{ value: new Uint8Array(200_000) }, 'ERR_VALUE_TOO_LARGE'],
    [{ value: new Uint8Array(65_534), sealTo: [bob.id] }, 'ERR_VALUE_TOO_LARGE'],
    [{ key: 'k'.repeat(257) }, 'ERR_KEY_TOO_LONG'],
    [{ id: 'é'.repeat(129) }, 'ERR_ID_TOO_LONG'],
    [{ version: 1.5 }, 'ERR_INVALID_ARGUMENT'],
    [{ expiresInMs: NaN }, 'ERR_INVALID_ARGUMENT'],
    [{ expires: new Date('someday') }, 'ERR_INVALID_ARGUMENT'],
    [{ scheme: 'ttl' }, 'ERR_INVALID_ARGUMENT'],
    [{ scheme: 'chain', ttlMs: 5 }, 'ERR_INVALID_ARGUMENT'],
    [{ scheme: 'lunar' }, 'ERR_UNKNOWN_SCHEME'],
    [{ key: `/iprs/${bob.id}/name` }, 'ERR_NOT_AUTHORIZED'],
    [{ sealTo: ['QmYyQSo1c1Ym7orWxLYvCrM2EmxFTANf8wXmmE7DWjhx5N'] }, 'ERR_INVALID_ARGUMENT']
  ])('refuses bad options (%#) with their code', async (options, code) => {
    await expect(createRecord(alice.key, { key: 'k', value: 'v', ...options })).rejects.toMatchObject(coded(code))
  })

  it('takes the largest value in the largest bundle', async () => {
    const grant = await createGrant(bob.key, { grantee: alice.id })
    const sealTo = await Promise.all(Array.from({ length: 64 }, async () => (await newSigner()).id))
    const options = { key: `/iprs/${bob.id}/name`, value: new Uint8Array(65_533), scheme: 'chain', grant }
    const bundle = await createRecord(alice.key, { ...options, sealTo, previous: await createRecord(alice.key, options) })
    expect(await verifyRecord(bundle)).toMatchObject({ sealed: true, owner: bob.id })
  })
})

describe('a third party', () => {
  it('cannot fit a second key to an ECDSA signature', async () => {
    const { blocks: [signature, record, publicKey] } = await createRecord((await newSigner('secp256k1')).key, { key: 'k', value: 'v' })
    const fields = dagCbor.decode<any>(signature.bytes)
    const message = concatBytes(utf8ToBytes('iprs-record:'), publicKey.cid.multihash.digest, record.bytes)
    const twin = [0, 1]
      .map(bit => blockOf(dagCbor.encode({ algorithm: 'secp256k1', bytes: secp256k1.recoverPublicKey(concatBytes(Uint8Array.of(bit), fields.bytes), message) })))
      .find(({ cid }) => !cid.equals(publicKey.cid))!
    const root = blockOf(dagCbor.encode({ ...fields, pubKey: twin.cid }))
    await expect(verifyRecord({ cid: root.cid, blocks: [root, record, twin] })).rejects.toMatchObject(coded('ERR_INVALID_SIGNATURE'))
  })

  it('cannot reorder or pad a packed bundle', async () => {
    const { blocks } = await createRecord(alice.key, { key: 'k', value: 'v' })
    for (const variant of [[blocks[0], blocks[2], blocks[1]], [...blocks, blocks[2]], [...blocks, blockOf(Uint8Array.of(1))]]) {
      await expect(new Verifier().verify(packOf({ blocks: variant }), Date.now())).rejects.toMatchObject(coded('ERR_INVALID_RECORD'))
    }
  })

  it("cannot pass off another's sealed value as their own", async () => {
    const original = await createRecord(alice.key, { key: 'k', value: 'secret', sealTo: [bob.id] })
    const stolen = await forge((await newSigner()).key, original.blocks[1].bytes, { linked: [original.blocks[3]] })
    expect(await verifyRecord(original, { decryptWith: [bob.key] })).toMatchObject({ sealed: true, value: 'secret' })
    expect(await verifyRecord(stolen, { decryptWith: [bob.key] })).toMatchObject({ sealed: true, value: undefined })
  })
})

describe('beacons', () => {
  const folder = process.env.DRS_VECTORS_DIR

  it.skipIf(folder == null)("from drand's quicknet verify offline", async () => {
    const { beacons, genesisSeconds } = JSON.parse(readFileSync(join(folder!, 'drand-quicknet.json'), 'utf8'))
    for (const beacon of beacons) {
      const due = (genesisSeconds + (beacon.round - 1) * 3) * 1_000
      const clock = new TestClock().shift(due + MINUTE - Date.now())
      expect(await verifyRecord(await createRecord(alice.key, { key: 'k', value: 'v', beacon, expiresInMs: HOUR, clock }), { clock })).toMatchObject({ scheme: 'fresh', expires: new Date(due + HOUR) })
    }
    await expect(createRecord(alice.key, { key: 'k', value: 'v', beacon: { ...beacons[0], round: 1002 } })).rejects.toMatchObject(coded('ERR_INVALID_BEACON'))
  })

  it('that are false cost a bounded number of checks, and do not stop known rounds', async () => {
    const { chain, beacon } = testChain(0)
    const verifier = new Verifier({ drandChain: chain })
    const now = HOUR
    const signatures = [1, 2].map(round => Buffer.from(beacon(round).signature, 'hex'))
    const verdict = async (round, signedRound, at = now) => {
      const validity = { chain: Buffer.from(chain.hash, 'hex'), round, signature: signatures[signedRound - 1], life: 1 }
      const bundle = await forge((await newSigner()).key, { key: textKey('k'), id: '', version: 1, scheme: 'fresh', validity, value: 0 })
      return verifier.verify(packOf(bundle), at).then(() => 'valid', error => error.code)
    }
    expect(await verdict(1, 1)).toBe('valid')
    const verdicts = []
    for (let round = 100; round < 120; round++) verdicts.push(await verdict(round, 1))
    expect(verdicts).toEqual([...Array(8).fill('ERR_INVALID_BEACON'), ...Array(12).fill('ERR_BUSY')])
    // With no checks left, these can only be settled from memory.
    expect([await verdict(1, 1), await verdict(1, 2), await verdict(100, 1)]).toEqual(['valid', 'ERR_INVALID_BEACON', 'ERR_INVALID_BEACON'])
    expect(await verdict(2, 2, now + 1_000)).toBe('valid')
  })
})
