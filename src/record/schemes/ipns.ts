import { publicKeyFromMultihash, publicKeyFromProtobuf } from '@libp2p/crypto/keys'
import * as Digest from 'multiformats/hashes/digest'
import { compareText, equalBytes, join, utf8 } from '../../common/bytes.js'
import { DrsError, coded } from '../../common/errors.js'
import { sha256Hex } from '../../common/platform.js'
import { invalidRecord } from '../blocks.js'
import { verifyEd25519 } from '../ed25519.js'
import { invalidEntry, readIpnsEntry } from './ipns-entry.js'
import type { IpnsEntry } from './ipns-entry.js'
import type { Hash } from '../blocks.js'
import type { ParsedRecord } from '../parse.js'
import type { ValidityScheme } from '../scheme.js'
import type { PublicKey } from '@libp2p/interface'

const NAMESPACE_BYTES = '/ipns/'.length
const IDENTITY = 0x00
const SIGNATURE_PREFIX = utf8('ipns-signature:')

/**
 * Carries an IPNS record as the value. Anyone may sign the carrier, so it has no say: version, life and order
 * all come from the IPNS record.
 */
export const ipnsScheme: ValidityScheme<null> = {
  name: 'ipns',
  create: () => null,
  async validate ({ key, value }) {
    try {
      const entry = readIpnsEntry(value as Uint8Array)
      await checkSignature(entry, Digest.decode(key).digest.subarray(NAMESPACE_BYTES))
      return { end: Math.max(0, entry.end) }
    } catch (error) {
      throw coded(error, 'ERR_INVALID_RECORD', 'The IPNS record is invalid')
    }
  },
  compare (a, b) {
    const [first, second] = [a.value, b.value].map(bytes => readIpnsEntry(bytes as Uint8Array))
    const order = Math.sign(Number(first.sequence - second.sequence)) || Math.sign(first.end - second.end)
    return order || compareText(sha256Hex(first.data), sha256Hex(second.data))
  }
}

async function checkSignature ({ data, signature, publicKey: given }: IpnsEntry, name: Uint8Array): Promise<void> {
  const publicKey = given == null ? publicKeyInName(name) : publicKeyFromProtobuf(given)
  if (!equalBytes(publicKey.toMultihash().bytes, name)) throw new Error("its public key is not the name's")
  const message = join([SIGNATURE_PREFIX, data])
  // libp2p's verdict on edge cases of Ed25519 depends on the platform.
  const verify = async (): Promise<boolean> => publicKey.type === 'Ed25519'
    ? verifyEd25519(signature, message, publicKey.raw)
    : publicKey.verify(message, signature)
  const isGenuine = await verify().catch(() => false)
  if (!isGenuine) throw new DrsError('ERR_INVALID_SIGNATURE', invalidEntry('its signature is wrong'))
}

function publicKeyInName (name: Uint8Array): PublicKey {
  const multihash = Digest.decode(name)
  if (multihash.code !== IDENTITY) throw new Error('it lacks its public key')
  return publicKeyFromMultihash(multihash as Digest.Digest<0, number>)
}

/** The hash of what the name's owner signed. Strangers can alter the rest, and that makes no new record. */
export function ipnsIdentity (record: Uint8Array): Hash {
  return sha256Hex(readIpnsEntry(record).data)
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
