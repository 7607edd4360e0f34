import { ed25519 } from '@noble/curves/ed25519.js'
import { bytesToNumberLE } from '@noble/curves/utils.js'
import { sha512 } from '@noble/hashes/sha2.js'
import { equalBytes, join } from '../common/bytes.js'
import { platformVerifyEd25519, sodium, toHex } from '../common/platform.js'
import type { Ed25519Verifier, Sodium } from '../common/platform.js'

// Libraries disagree on edge cases. Every back end here follows libsodium: no point of small order, canonical
// encodings, S below the group order, and the equation without the cofactor.

const { Point } = ed25519

// The y coordinates of the eight points of small order, and every y that is not reduced.
const REFUSED_Y = new RegExp(`^(${[
  '0[01]0{62}',
  '26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05',
  'c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a',
  '(e[c-f]|f.)f{60}7f'
].join('|')})$`)

function isRefusedPoint (bytes: Uint8Array): boolean {
  return REFUSED_Y.test(toHex(bytes, 0, 31) + (bytes[31] & 0x7f).toString(16).padStart(2, '0'))
}

const verifyInJavaScript: Ed25519Verifier = (signature, message, publicKey) => {
  const encodedR = signature.subarray(0, 32)
  const s = bytesToNumberLE(signature.subarray(32))
  if (s >= Point.Fn.ORDER) return false
  const k = bytesToNumberLE(sha512(join([encodedR, publicKey, message]))) % Point.Fn.ORDER
  const expectedR = Point.BASE.multiplyUnsafe(s).subtract(Point.fromBytes(publicKey).multiplyUnsafe(k))
  return equalBytes(expectedR.toBytes(), encodedR)
}

function strict (verify: Ed25519Verifier): Ed25519Verifier {
  return (signature, message, publicKey) => {
    if (signature.byteLength !== 64 || isRefusedPoint(publicKey) || isRefusedPoint(signature)) return false
    try {
      return verify(signature, message, publicKey)
    } catch {
      // The key is not a point on the curve.
      return false
    }
  }
}

function native (library: Sodium): Ed25519Verifier {
  return (signature, message, publicKey) => {
    return signature.byteLength === 64 && library.crypto_sign_verify_detached(signature, message, publicKey)
  }
}

/** Every back end that this platform has, fastest first. */
export const ED25519_BACK_ENDS: Ed25519Verifier[] = [
  ...(sodium == null ? [] : [native(sodium)]),
  ...(platformVerifyEd25519 == null ? [] : [strict(platformVerifyEd25519)]),
  strict(verifyInJavaScript)
]

export const verifyEd25519 = ED25519_BACK_ENDS[0]
