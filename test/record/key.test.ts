import { bases } from 'multiformats/basics'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { describe, expect, it } from 'vitest'
import { formatKey, toKey } from '../../src/index.js'
import { coded, newSigner } from '../support/fixtures.js'
import { pathKey, textKey } from '../support/forge.js'

const bytesOf = key => Uint8Array.from(toKey(key).bytes)

describe('keys', () => {
  it('are the same in every spelling of a multihash', () => {
    const multihash = Digest.decode(textKey('x'))
    const cid = CID.createV1(0x55, multihash)
    const texts = [bases.base32, bases.base36, bases.base16, bases.base64url, bases.base58btc, bases.base32upper].map(base => cid.toString(base))
    for (const spelling of [multihash, multihash.bytes, cid, CID.createV0(multihash as any), CID.createV0(multihash as any).toString(), formatKey('x'), ...texts]) {
      expect(bytesOf(spelling)).toEqual(textKey('x'))
    }
  })

  it.each(['Ed25519', 'secp256k1', 'RSA'] as const)('are the same in every spelling of an %s peer ID, alone or in a path', async type => {
    const { id } = await newSigner(type)
    for (const spelling of [id.toString(), id.toCID().toString(), id.toCID().toString(bases.base36)]) {
      expect(bytesOf(spelling)).toEqual(bytesOf(id))
      expect(bytesOf(`/iprs/${spelling}/a/b`)).toEqual(pathKey(`/iprs/${id}/a/b`))
      expect(formatKey(`/ipns/${spelling}`)).toBe(`/ipns/${id.toCID().toString(bases.base36)}`)
    }
  })

  it('are read in every multibase, and in base58 with any of its characters', () => {
    const multihashes = Array.from({ length: 20 }, (_, index) => textKey(`${index}`))
    expect(new Set(multihashes.flatMap(bytes => [...bases.base58btc.baseEncode(bytes)])).size).toBe(58)
    for (const bytes of multihashes) {
      const cid = CID.createV1(0x55, Digest.decode(bytes))
      const spellings = Object.values(bases).filter(({ name }) => name !== 'identity').map(base => base.encode(cid.bytes))
      for (const spelling of [bases.base58btc.baseEncode(bytes), ...spellings]) expect(bytesOf(spelling), spelling).toEqual(bytes)
    }
  })

  it('hash other text in NFC, short CIDs included', () => {
    expect(bytesOf('cafe\u0301')).toEqual(textKey('caf\u00e9'))
    expect(bytesOf('bafkqaaa')).toEqual(textKey('bafkqaaa'))
    expect(bytesOf('/iprs')).toEqual(textKey('/iprs'))
  })

  it.each([
    ['', 'ERR_INVALID_KEY'],
    ['\ud800', 'ERR_INVALID_KEY'],
    ['/iprs/nobody/name', 'ERR_INVALID_KEY'],
    ['/iprs/QmYyQSo1c1Ym7orWxLYvCrM2EmxFTANf8wXmmE7DWjhx5N', 'ERR_INVALID_KEY'],
    ['/ipns/example.org', 'ERR_INVALID_KEY'],
    [Uint8Array.of(0x12, 5, 1), 'ERR_INVALID_KEY'],
    [Uint8Array.of(0x92, 0, 1, 1), 'ERR_INVALID_KEY'],
    [42, 'ERR_INVALID_KEY'],
    [undefined, 'ERR_INVALID_KEY']
  ])('refuse %j', (key, code) => {
    expect(() => toKey(key as any)).toThrow(expect.objectContaining(coded(code)))
  })
})
