import * as dagCbor from '@ipld/dag-cbor'
import { chacha20poly1305 } from '@noble/ciphers/chacha.js'
import { ed25519 } from '@noble/curves/ed25519.js'
import { randomBytes } from '@noble/hashes/utils.js'
import { equalBytes, utf8 } from '../common/bytes.js'
import { decodeCanonical, isMap } from '../common/cbor.js'
import { RECORDS } from '../common/defaults.js'
import { DrsError, quote } from '../common/errors.js'
import { fromHex, toHex } from '../common/platform.js'
import { expectFields, invalidRecord, unknownFeature } from './blocks.js'
import { base58, peerMultihash } from './key.js'
import { checkValueSize, decodeValue } from './value.js'
import type { Limits } from '../common/limits.js'
import type { CipherSuite } from '@hpke/core'
import type { PeerId, PrivateKey } from '@libp2p/interface'

/** The Encryption object: a value under a one-time key, which HPKE (RFC 9180) wraps for each recipient. */
export interface Encryption {
  ciphertext: Uint8Array
  recipients: Array<{ peer: Uint8Array, enc: Uint8Array, key: Uint8Array }>
}

/** Where the value is filed. Sealing binds it, so that nobody can pass the ciphertext off as their own. */
export interface SealContext {
  key: Uint8Array
  id: string
  signer: string
}

const ALGORITHM = 'HPKE-X25519-SHA256-ChaCha20Poly1305'
const INFO = utf8('iprs-encryption')
const ED25519_PEER = '002408011220'
const TAG_BYTES = 16
const RECIPIENT_BYTES = 144
// Each content key seals one message.
const NONCE = new Uint8Array(12)

let suite: Promise<CipherSuite> | undefined

/** Loaded on first use, since most nodes never seal or open a value. */
async function hpke (): Promise<CipherSuite> {
  suite ??= Promise.all([import('@hpke/core'), import('@hpke/dhkem-x25519'), import('@hpke/chacha20poly1305')])
    .then(([core, kem, aead]) => new core.CipherSuite({
      kem: new kem.DhkemX25519HkdfSha256(),
      kdf: new core.HkdfSha256(),
      aead: new aead.Chacha20Poly1305()
    }))
  return suite
}

const boundData = ({ key, id, signer }: SealContext): Uint8Array => dagCbor.encode([key, id, fromHex(signer)])
const ownBuffer = (bytes: Uint8Array): ArrayBuffer => Uint8Array.from(bytes).buffer

function agreementKey (peer: Uint8Array): Uint8Array {
  const key = peer.subarray(ED25519_PEER.length / 2)
  const isEd25519 = toHex(peer).startsWith(ED25519_PEER) && ed25519.utils.isValidPublicKey(key)
  if (!isEd25519 || ed25519.Point.fromBytes(key).isSmallOrder()) {
    throw new DrsError(
      'ERR_INVALID_ARGUMENT',
      `Cannot seal to ${base58(peer)}; recipients need Ed25519 peer IDs (12D3KooW…)`
    )
  }
  return ed25519.utils.toMontgomery(key)
}

/** Returns the Encryption block. */
export async function seal (
  encodedValue: Uint8Array,
  to: Array<PeerId | string>,
  context: SealContext
): Promise<Uint8Array> {
  if (!Array.isArray(to) || to.length === 0 || to.length > RECORDS.maxRecipients) {
    throw new DrsError('ERR_INVALID_ARGUMENT', `Seal to a list of 1 to ${RECORDS.maxRecipients} peer IDs`)
  }
  const cipher = await hpke()
  const contentKey = randomBytes(32)
  const recipients = await Promise.all(to.map(peerMultihash).map(async peer => {
    const recipientPublicKey = await cipher.kem.deserializePublicKey(ownBuffer(agreementKey(peer)))
    const sender = { recipientPublicKey, info: ownBuffer(INFO) }
    const { enc, ct } = await cipher.seal(sender, ownBuffer(contentKey), ownBuffer(boundData(context)))
    return { peer, enc: new Uint8Array(enc), key: new Uint8Array(ct) }
  }))
  const ciphertext = chacha20poly1305(contentKey, NONCE).encrypt(encodedValue)
  return dagCbor.encode({ algorithm: ALGORITHM, ciphertext, recipients })
}

function hasLength (bytes: unknown, length: number): boolean {
  return bytes instanceof Uint8Array && bytes.byteLength === length
}

function isRecipient (recipient: unknown): boolean {
  const { peer, enc, key } = expectFields(recipient, 'a recipient', ['peer', 'enc', 'key'])
  return hasLength(peer, 38) && hasLength(enc, 32) && hasLength(key, 32 + TAG_BYTES)
}

export function decodeEncryption (block: Uint8Array, limits: Limits): Encryption {
  checkValueSize(block.byteLength - (RECORDS.maxRecipients + 1) * RECIPIENT_BYTES, limits)
  const maxItems = 8 * (RECORDS.maxRecipients + 1)
  const { value } = decodeCanonical(block, { code: 'ERR_INVALID_RECORD', maxDepth: 3, maxItems })
  if (isMap(value) && typeof value.algorithm === 'string' && value.algorithm !== ALGORITHM) {
    throw unknownFeature(`the encryption ${quote(value.algorithm)}`)
  }
  const fields = expectFields(value, 'the Encryption', ['algorithm', 'ciphertext', 'recipients'])
  const { algorithm, ciphertext, recipients } = fields
  if (algorithm !== ALGORITHM || !(ciphertext instanceof Uint8Array) || ciphertext.byteLength <= TAG_BYTES) {
    throw invalidRecord(`an Encryption is a ciphertext under ${ALGORITHM}`)
  }
  const hasRecipients = Array.isArray(recipients) && recipients.length > 0 && recipients.length <= RECORDS.maxRecipients
  if (!hasRecipients || !recipients.every(isRecipient)) {
    throw invalidRecord(`an Encryption has 1 to ${RECORDS.maxRecipients} well-formed recipients`)
  }
  checkValueSize(ciphertext.byteLength - TAG_BYTES, limits)
  return { ciphertext, recipients }
}

/** The value, or undefined when none of `keys` opens it. */
export async function unseal (
  { ciphertext, recipients }: Encryption,
  keys: PrivateKey[],
  context: SealContext,
  limits: Limits
): Promise<unknown> {
  for (const privateKey of keys) {
    const recipient = recipients.find(({ peer }) => equalBytes(peer, privateKey.publicKey.toMultihash().bytes))
    if (recipient == null) continue
    const cipher = await hpke()
    try {
      const secret = ed25519.utils.toMontgomerySecret(privateKey.raw.subarray(0, 32))
      const recipientKey = await cipher.kem.deserializePrivateKey(ownBuffer(secret))
      const receiver = { recipientKey, enc: ownBuffer(recipient.enc), info: ownBuffer(INFO) }
      const contentKey = await cipher.open(receiver, ownBuffer(recipient.key), ownBuffer(boundData(context)))
      return decodeValue(chacha20poly1305(new Uint8Array(contentKey), NONCE).decrypt(ciphertext), limits)
    } catch {
      // Anyone can sign a ciphertext that does not open. It stays sealed, and does not spoil the read.
    }
  }
  return undefined
}
