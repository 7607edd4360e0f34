import { publicKeyFromMultihash, publicKeyFromProtobuf } from '@libp2p/crypto/keys'
import { unmarshalIPNSRecord } from 'ipns'
import { ipnsSelector } from 'ipns/selector'
import { ipnsValidator } from 'ipns/validator'
import * as Digest from 'multiformats/hashes/digest'
import { compareText, join, utf8 } from '../../common/bytes.js'
import { DrsError, coded } from '../../common/errors.js'
import { sha256Hex } from '../../common/platform.js'
import { invalidRecord } from '../blocks.js'
import { verifyEd25519 } from '../ed25519.js'
import type { Hash } from '../blocks.js'
import type { ParsedRecord } from '../parse.js'
import type { ValidityScheme } from '../scheme.js'
import type { PublicKey } from '@libp2p/interface'

const NAMESPACE_BYTES = '/ipns/'.length
const SIGNATURE_PREFIX = utf8('ipns-signature:')

/**
 * Carries an IPNS record as the value. Anyone may sign the carrier, so it has no say: version, life and order
 * all come from the IPNS record.
 */
export const ipnsScheme: ValidityScheme<null> = {
  name: 'ipns',
  create: () => null,
  async validate ({ key, value }) {
    const routingKey = Digest.decode(key).digest
    const bytes = value as Uint8Array
    try {
      await ipnsValidator(routingKey, bytes).catch((error: Error) => {
        // The library checks this last, and by the system's clock rather than ours.
        if (error.name !== 'RecordExpiredError') throw error
      })
      const { validity, data, signatureV2, pubKey } = unmarshalIPNSRecord(bytes)
      const publicKey = pubKey == null ? publicKeyInName(routingKey) : publicKeyFromProtobuf(pubKey)
      // The library's verdict on edge cases depends on the platform.
      if (publicKey.type === 'Ed25519' && !verifyEd25519(signatureV2, join([SIGNATURE_PREFIX, data]), publicKey.raw)) {
        throw new Error('its signature is not canonical')
      }
      const end = Date.parse(validity)
      if (Number.isNaN(end)) throw new Error('its validity is not a date')
      return { end: Math.max(0, end) }
    } catch (error) {
      const isForged = (error as Error).name === 'SignatureVerificationError'
      throw coded(error, isForged ? 'ERR_INVALID_SIGNATURE' : 'ERR_INVALID_RECORD', 'The IPNS record is invalid')
    }
  },
  compare (a, b) {
    const [first, second] = [a.value, b.value] as Uint8Array[]
    // The selector keeps the first of two equals, so ask it both ways.
    const order = ipnsSelector(a.key, [second, first]) - ipnsSelector(a.key, [first, second])
    return order || compareText(ipnsIdentity(first), ipnsIdentity(second))
  }
}

function publicKeyInName (routingKey: Uint8Array): PublicKey {
  return publicKeyFromMultihash(Digest.decode(routingKey.subarray(NAMESPACE_BYTES)) as Digest.Digest<0, number>)
}

/** The hash of what the name's owner signed. Strangers can alter the rest, and that makes no new record. */
export function ipnsIdentity (record: Uint8Array): Hash {
  return sha256Hex(unmarshalIPNSRecord(record).data)
}

export function checkCarrier (record: ParsedRecord): void {
  const isCarrier = record.scheme === ipnsScheme.name
  if (record.key.rule.kind !== 'ipns') {
    if (isCarrier) throw invalidRecord('the ipns scheme belongs under /ipns/ keys')
  } else if (!isCarrier || !holdsOnlyBytes(record)) {
    const fault = 'An /ipns/ key holds only an IPNS record, as bytes, with no id, version or deletion'
    throw new DrsError('ERR_NOT_AUTHORIZED', `${fault}; publish a newer IPNS record instead`)
  }
}

function holdsOnlyBytes ({ value, id, version, validity, guard }: ParsedRecord): boolean {
  return value instanceof Uint8Array && id === '' && version === 0 && validity === null && guard === 0
}
