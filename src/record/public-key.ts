import * as dagCbor from '@ipld/dag-cbor'
import { publicKeyFromRaw } from '@libp2p/crypto/keys'
import { secp256k1 } from '@noble/curves/secp256k1.js'
import { equalBytes } from '../common/bytes.js'
import { DrsError, quote } from '../common/errors.js'
import { fromHex, sodium, toHex } from '../common/platform.js'
import { decodeSmallBlock, invalidRecord, patternOf, unknownFeature } from './blocks.js'
import { verifyEd25519 } from './ed25519.js'
import type { PrivateKey } from '@libp2p/interface'

export type Algorithm = 'Ed25519' | 'secp256k1' | 'RSA'

/** The PublicKey object. */
export interface SigningKey {
  algorithm: Algorithm
  bytes: Uint8Array
}

interface Suite {
  /** The one encoding that is allowed, in words. */
  encoding: string
  isKey(key: Uint8Array): boolean
  /** The key's peer ID: a multihash, in hex. */
  peer(key: Uint8Array): string
  sign(key: PrivateKey, message: Uint8Array): Uint8Array | Promise<Uint8Array>
  verify(signature: Uint8Array, message: Uint8Array, key: Uint8Array): boolean | Promise<boolean>
}

const ED25519_KEY = patternOf({ algorithm: 'Ed25519', bytes: new Uint8Array(32).fill(0xee) })
const RSA_HEAD_BYTES = 33
const RSA_TAIL = '0203010001'
const rsaModulus = (key: Uint8Array): Uint8Array => key.subarray(RSA_HEAD_BYTES, -RSA_TAIL.length / 2)

/** DER has one encoding for a modulus of whole bytes and the exponent 65537, so the rest can be compared. */
function isRsaKey (key: Uint8Array): boolean {
  const modulus = rsaModulus(key)
  const size = modulus.byteLength
  if (size < 256 || size > 1_024 || modulus[0] < 0x80 || modulus[size - 1] % 2 === 0) return false
  const length = (extra: number): string => `82${(size + extra).toString(16).padStart(4, '0')}`
  const head = `30${length(34)}300d06092a864886f70d010101050003${length(15)}0030${length(10)}02${length(1)}00`
  return equalBytes(key, fromHex(head + toHex(modulus) + RSA_TAIL))
}

const SUITES: Record<Algorithm, Suite> = {
  Ed25519: {
    encoding: '32 bytes',
    isKey: key => key.byteLength === 32,
    peer: key => `002408011220${toHex(key)}`,
    sign (key, message) {
      if (sodium == null || key.raw?.byteLength !== 64) return key.sign(message)
      const signature = new Uint8Array(64)
      sodium.crypto_sign_detached(signature, message, key.raw)
      return signature
    },
    verify: verifyEd25519
  },
  secp256k1: {
    encoding: 'a compressed point',
    isKey: key => key.byteLength === 33 && secp256k1.utils.isValidPublicKey(key, true),
    peer: key => `002508021221${toHex(key)}`,
    sign: async (key, message) => secp256k1.Signature.fromBytes(await key.sign(message), 'der').toBytes('compact'),
    verify (signature, message, key) {
      if (signature.byteLength !== 64) return false
      return secp256k1.verify(signature, message, key, { format: 'compact', lowS: true, prehash: true })
    }
  },
  RSA: {
    encoding: 'DER, with a modulus of 2,048 to 8,192 bits in whole bytes and the exponent 65537',
    isKey: isRsaKey,
    peer: key => toHex(publicKeyFromRaw(key).toMultihash().bytes),
    sign: async (key, message) => key.sign(message),
    async verify (signature, message, key) {
      // Some back ends would take the same number with zeros added or dropped in front.
      if (signature.byteLength !== rsaModulus(key).byteLength) return false
      try {
        return await publicKeyFromRaw(key).verify(message, signature)
      } catch {
        return false
      }
    }
  }
}

function isAlgorithm (name: unknown): name is Algorithm {
  return typeof name === 'string' && Object.hasOwn(SUITES, name)
}

export function suiteOf (key: SigningKey): Suite {
  return SUITES[key.algorithm]
}

export function signingKeyOf (privateKey: PrivateKey): SigningKey {
  const algorithm: unknown = privateKey?.type
  if (!isAlgorithm(algorithm) || typeof privateKey.sign !== 'function') {
    const rule = 'Sign with an Ed25519, secp256k1 or RSA private key from @libp2p/crypto'
    throw new DrsError('ERR_INVALID_ARGUMENT', privateKey instanceof Promise ? `${rule}; await it first` : rule)
  }
  const bytes = privateKey.publicKey.raw
  if (!SUITES[algorithm].isKey(bytes)) {
    throw new DrsError(
      'ERR_INVALID_ARGUMENT',
      `This ${algorithm} key cannot sign records; use one that is ${SUITES[algorithm].encoding}`
    )
  }
  return { algorithm, bytes }
}

export function encodePublicKey ({ algorithm, bytes }: SigningKey): Uint8Array {
  return dagCbor.encode({ algorithm, bytes })
}

export function decodePublicKey (block: Uint8Array): SigningKey {
  if (block.byteLength < 64 && ED25519_KEY.test(toHex(block))) {
    return { algorithm: 'Ed25519', bytes: block.subarray(9, 9 + 32) }
  }
  const { algorithm, bytes } = decodeSmallBlock(block, 'the PublicKey', ['algorithm', 'bytes'])
  if (typeof algorithm !== 'string') throw invalidRecord('the algorithm must be text')
  if (!isAlgorithm(algorithm)) throw unknownFeature(`a key of the algorithm ${quote(algorithm)}`)
  if (!(bytes instanceof Uint8Array) || !SUITES[algorithm].isKey(bytes)) {
    throw invalidRecord(`an ${algorithm} key must be ${SUITES[algorithm].encoding}`)
  }
  return { algorithm, bytes }
}
