import * as dagCbor from '@ipld/dag-cbor'
import { join, utf8 } from '../common/bytes.js'
import { DrsError } from '../common/errors.js'
import { fromHex, sha256Hex, toHex } from '../common/platform.js'
import { cidOf, decodeSmallBlock, hashOfLink, invalidRecord, patternOf } from './blocks.js'
import { decodePublicKey, encodePublicKey, signingKeyOf, suiteOf } from './public-key.js'
import type { Hash } from './blocks.js'
import type { BlockSet } from './bundle.js'
import type { SigningKey } from './public-key.js'
import type { PrivateKey } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'

/** What a signature is for, so that one made for one purpose is worthless for another. */
export type Domain = 'record' | 'grant' | 'reservation' | 'certificate' | 'expulsion'

const PREFIXES: Record<Domain, Uint8Array> = {
  record: utf8('iprs-record:'),
  grant: utf8('iprs-grant:'),
  reservation: utf8('iprs-reservation:'),
  certificate: utf8('iprs-certificate:'),
  expulsion: utf8('iprs-expulsion:')
}

const SIGNATURE_FIELDS = ['algorithm', 'bytes', 'pubKey', 'signee']
const ED25519_SIGNATURE = patternOf({
  algorithm: 'Ed25519',
  bytes: new Uint8Array(64).fill(0xee),
  pubKey: cidOf('dd'.repeat(32)),
  signee: cidOf('dd'.repeat(32))
})

/** A Signature object with the two blocks it links. Its signature has not been checked. */
export interface Envelope {
  hash: Hash
  signature: Uint8Array
  signee: Uint8Array
  signeeHash: Hash
  publicKey: SigningKey
  publicKeyHash: Hash
  /** The signer's peer ID: a multihash, in hex. */
  signer: string
}

/** A private key, with what every signature by it repeats. */
export interface Signer {
  privateKey: PrivateKey
  publicKey: SigningKey
  block: Uint8Array
  hash: Hash
  link: CID
  peer: string
}

const signers = new WeakMap<PrivateKey, Signer>()

export function signerOf (privateKey: PrivateKey): Signer {
  let signer = signers.get(privateKey)
  if (signer == null) {
    const publicKey = signingKeyOf(privateKey)
    const block = encodePublicKey(publicKey)
    const hash = sha256Hex(block)
    signer = { privateKey, publicKey, block, hash, link: cidOf(hash), peer: suiteOf(publicKey).peer(publicKey.bytes) }
    signers.set(privateKey, signer)
  }
  return signer
}

/** The message names the key too: otherwise anyone could derive a second key that an ECDSA or RSA signature fits. */
export function signedMessage (domain: Domain, publicKeyHash: Hash, signee: Uint8Array): Uint8Array {
  return join([PREFIXES[domain], fromHex(publicKeyHash), signee])
}

/** Returns the Signature, signee and PublicKey blocks, in that order. */
export async function signBlock (domain: Domain, signer: Signer, signee: Uint8Array): Promise<Uint8Array[]> {
  const bytes = await suiteOf(signer.publicKey).sign(signer.privateKey, signedMessage(domain, signer.hash, signee))
  const signature = dagCbor.encode({
    algorithm: signer.publicKey.algorithm,
    bytes,
    pubKey: signer.link,
    signee: cidOf(sha256Hex(signee))
  })
  return [signature, signee, signer.block]
}

export function readEnvelope (blocks: BlockSet, hash: Hash, signeeRole: string): Envelope {
  const { algorithm, signature, signeeHash, publicKeyHash } = decodeSignature(blocks.take(hash, 'Signature'))
  const signee = blocks.take(signeeHash, signeeRole)
  const publicKey = decodePublicKey(blocks.take(publicKeyHash, 'PublicKey'))
  if (algorithm !== publicKey.algorithm) throw invalidRecord("the Signature's algorithm is not its key's")
  const signer = suiteOf(publicKey).peer(publicKey.bytes)
  return { hash, signature, signee, signeeHash, publicKey, publicKeyHash, signer }
}

interface DecodedSignature extends Pick<Envelope, 'signature' | 'signeeHash' | 'publicKeyHash'> {
  algorithm: unknown
}

function decodeSignature (block: Uint8Array): DecodedSignature {
  const common = block.byteLength < 256 ? ED25519_SIGNATURE.exec(toHex(block)) : null
  if (common != null) {
    const signature = block.subarray(9, 9 + 64)
    return { algorithm: 'Ed25519', signature, publicKeyHash: common[1], signeeHash: common[2] }
  }
  const { algorithm, bytes, pubKey, signee } = decodeSmallBlock(block, 'the Signature', SIGNATURE_FIELDS)
  if (!(bytes instanceof Uint8Array)) throw invalidRecord('the signature must be bytes')
  return {
    algorithm,
    signature: bytes,
    signeeHash: hashOfLink(signee, 'signee'),
    publicKeyHash: hashOfLink(pubKey, 'pubKey')
  }
}

/** Checks Ed25519 signatures in some other way than at once. */
export type Ed25519Check = (signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array) => Promise<boolean>

export async function checkEnvelope (domain: Domain, envelope: Envelope, ed25519?: Ed25519Check): Promise<void> {
  const { signature, signee, publicKey, publicKeyHash } = envelope
  const verify = publicKey.algorithm === 'Ed25519' && ed25519 != null ? ed25519 : suiteOf(publicKey).verify
  if (!await verify(signature, signedMessage(domain, publicKeyHash, signee), publicKey.bytes)) {
    const fault = `The ${domain}'s signature does not match its contents: it is forged or damaged`
    throw new DrsError('ERR_INVALID_SIGNATURE', `${fault}, so get a fresh copy from its signer`)
  }
}
