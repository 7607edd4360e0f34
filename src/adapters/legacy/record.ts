// The rules of a 2015 record: a Signature that links a Record and a secp256k1 PublicKey.
import { secp256k1 } from '@noble/curves/secp256k1.js'
import { equalBytes, join } from '../../common/bytes.js'
import { cacheOf } from '../../common/cache.js'
import { isCount } from '../../common/cbor.js'
import { ADAPTERS } from '../../common/defaults.js'
import { DrsError, quote } from '../../common/errors.js'
import { fromHex, sha256Hex } from '../../common/platform.js'
import { breathe } from '../../common/tasks.js'
import { invalidRecord } from '../../record/blocks.js'
import { base58 } from '../../record/key.js'
import { isTime } from '../../record/life.js'
import { multihashOf, unmarshal } from './objects.js'
import type { LegacyObject } from './objects.js'

/** The three objects, encoded. */
export interface LegacyBundle {
  signature: Uint8Array
  record: Uint8Array
  pubKey: Uint8Array
}

export interface LegacyRecord {
  /** The same for one Record by one key, however the signature and the key are spelt. */
  identity: string
  expires: number
  record: LegacyObject
  signature: LegacyObject
}

const CURVE = 'secp256k1'
/** Valid until `expires`: the only scheme that the published suite has. */
const DATE_SCHEME = 'type-a'
const LIMB_BITS = 26
const MAX_LIMBS = 10
const SHA256_MULTIHASH_BYTES = 34

const verdicts = cacheOf<string, boolean>(ADAPTERS.rememberedLegacyVerdicts)

const targetOf = (link: unknown): unknown => (link as { mlink?: unknown } | null | undefined)?.mlink

function hashAt (signature: LegacyObject, field: 'signee' | 'pubKey'): Uint8Array {
  const multihash = targetOf(signature[field])
  if (!(multihash instanceof Uint8Array) || multihash.byteLength !== SHA256_MULTIHASH_BYTES) {
    throw invalidRecord(`the Signature's ${field} must be an mlink to a sha2-256 multihash`)
  }
  return multihash
}

/** Gathers a Signature, given as its bytes or found by its multihash, and what it links. */
export function gather (
  root: { bytes: Uint8Array } | { multihash: Uint8Array },
  find: (multihash: Uint8Array) => Uint8Array | undefined
): LegacyBundle {
  const take = (multihash: Uint8Array, role: string): Uint8Array => {
    if (multihash.byteLength !== SHA256_MULTIHASH_BYTES) {
      throw invalidRecord(`its ${role} must be named by a sha2-256 multihash`)
    }
    const bytes = find(multihash)
    if (bytes == null) {
      throw new DrsError(
        'ERR_MISSING_BLOCK',
        `The record's ${role} object ${base58(multihash)} is missing; put it in the mdagStore first`
      )
    }
    if (!equalBytes(multihashOf(bytes), multihash)) {
      throw invalidRecord(`its ${role} object does not hash to ${base58(multihash)}`)
    }
    return bytes
  }
  const signature = 'bytes' in root ? root.bytes : take(root.multihash, 'Signature')
  const fields = unmarshal(signature)
  return {
    signature,
    record: take(hashAt(fields, 'signee'), 'Record'),
    pubKey: take(hashAt(fields, 'pubKey'), 'PublicKey')
  }
}

/** Checks all but the time. */
export async function verifyLegacy (bundle: LegacyBundle): Promise<LegacyRecord> {
  const [signature, record, pubKey] = [bundle.signature, bundle.record, bundle.pubKey].map(unmarshal)
  const links = (field: 'signee' | 'pubKey', object: Uint8Array): boolean => {
    return equalBytes(hashAt(signature, field), multihashOf(object))
  }
  if (!links('signee', bundle.record) || !links('pubKey', bundle.pubKey)) {
    throw invalidRecord('its objects are not those that its Signature links')
  }
  if (targetOf(signature.algorithm) !== CURVE || targetOf(pubKey.algorithm) !== CURVE) {
    throw invalidRecord(`its algorithm must be ${CURVE}`)
  }
  const scheme = targetOf(record.scheme)
  if (typeof scheme !== 'string') throw invalidRecord('its scheme must be an mlink to a name')
  if (scheme !== DATE_SCHEME) {
    throw new DrsError('ERR_UNKNOWN_SCHEME', `The scheme ${quote(scheme)} is unknown here; use ${DATE_SCHEME}`)
  }
  const expires = record.expires instanceof Date ? record.expires.getTime() : record.expires
  if (!isTime(expires)) throw invalidRecord('expires must be a Date, or a time in milliseconds')

  const point = pointOf(pubKey.bytes)
  const { r, s } = (signature.bytes ?? {}) as LegacyObject
  const digest = fromHex(sha256Hex(bundle.record))
  if (!await isSigned(join([scalarOf(r), scalarOf(s)]), digest, point)) {
    throw new DrsError(
      'ERR_INVALID_SIGNATURE',
      "The record's signature does not match its contents: it is forged or damaged, so get a fresh copy from its signer"
    )
  }
  return { identity: sha256Hex(join([point, digest])), expires, record, signature }
}

function pointOf (bytes: unknown): Uint8Array {
  try {
    return secp256k1.Point.fromBytes(bytes as Uint8Array).toBytes(true)
  } catch {
    throw invalidRecord(`its public key is not a point of ${CURVE}`)
  }
}

/** The package bigi's integers: `t` limbs from the least, and the sign `s`. Limbs beyond `t` are leftovers. */
function scalarOf (integer: unknown): Uint8Array {
  const limbs = (integer ?? {}) as LegacyObject
  const refusal = (): DrsError => invalidRecord('its signature must be two positive 256-bit integers, r and s')
  if (!isCount(limbs.t) || limbs.t > MAX_LIMBS || limbs.s !== 0) throw refusal()
  let value = 0n
  for (let index = limbs.t - 1; index >= 0; index--) {
    const limb = limbs[index]
    if (!isCount(limb) || limb >= 2 ** LIMB_BITS) throw refusal()
    value = (value << BigInt(LIMB_BITS)) | BigInt(limb)
  }
  if (value >> 256n !== 0n) throw refusal()
  return fromHex(value.toString(16).padStart(64, '0'))
}

async function isSigned (signature: Uint8Array, digest: Uint8Array, point: Uint8Array): Promise<boolean> {
  const question = sha256Hex(join([signature, digest, point]))
  let verdict = verdicts.get(question)
  if (verdict == null) {
    // A check takes milliseconds, and a key may hold thousands of records.
    await breathe()
    // Verifiers of that time took either of a signature's two forms.
    verdict = secp256k1.verify(signature, digest, point, { prehash: false, lowS: false })
    verdicts.set(question, verdict)
  }
  return verdict
}
