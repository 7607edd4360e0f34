// Builds bundles from docs/protocol.md alone, with none of the package's code, and lets a test get any part wrong.
import * as dagCbor from '@ipld/dag-cbor'
import { bls12_381 as bls } from '@noble/curves/bls12-381.js'
import { secp256k1 } from '@noble/curves/secp256k1.js'
import { sha256 } from '@noble/hashes/sha2.js'
import { bytesToHex, concatBytes, utf8ToBytes } from '@noble/hashes/utils.js'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import type { PrivateKey } from '@libp2p/interface'

export const blockOf = (bytes: Uint8Array) => ({ cid: CID.createV1(dagCbor.code, Digest.create(0x12, sha256(bytes))), bytes })
export const textKey = (text: string) => Digest.create(0x12, sha256(utf8ToBytes(text))).bytes
export const pathKey = (path: string | Uint8Array) => Digest.create(0, typeof path === 'string' ? utf8ToBytes(path) : path).bytes
export const packOf = ({ blocks }) => dagCbor.encode(blocks.map(({ bytes }) => bytes))

interface Tampering {
  domain?: string
  publicKey?(fields: any): any
  signature?(bytes: Uint8Array, message: Uint8Array): Uint8Array
  envelope?(fields: any): any
  /** Blocks that the signee links. */
  linked?: Array<{ cid: CID, bytes: Uint8Array }>
}

/** `signee` is its fields, or its bytes. */
export async function forge (key: PrivateKey, signee: object, { domain = 'record', linked = [], ...tamper }: Tampering = {}) {
  const keyFields = { algorithm: key.type, bytes: key.publicKey.raw }
  const publicKey = blockOf(dagCbor.encode(tamper.publicKey?.(keyFields) ?? keyFields))
  const signed = blockOf(signee instanceof Uint8Array ? signee : dagCbor.encode(signee))
  const message = concatBytes(utf8ToBytes(`iprs-${domain}:`), publicKey.cid.multihash.digest, signed.bytes)
  const raw = Uint8Array.from(await key.sign(message))
  const bytes = key.type === 'secp256k1' ? secp256k1.Signature.fromBytes(raw, 'der').toBytes('compact') : raw
  const fields = { algorithm: key.type, bytes: tamper.signature?.(bytes, message) ?? bytes, pubKey: publicKey.cid, signee: signed.cid }
  const signature = blockOf(dagCbor.encode(tamper.envelope?.(fields) ?? fields))
  const distinct = new Map([signature, signed, publicKey, ...linked].map(block => [block.cid.toString(), block]))
  return { cid: signature.cid, blocks: [...distinct.values()] }
}

export const flipBit = (bytes: Uint8Array, index = 0) => bytes.map((byte, at) => at === index ? byte ^ 1 : byte)

/** A well-formed record under a text key whose signature is wrong. */
export async function forgedRecord (key: PrivateKey, name: string, version = Number.MAX_SAFE_INTEGER) {
  return forge(key, { key: textKey(name), id: '', version, scheme: 'range', validity: {}, value: 'forged' }, { signature: bytes => flipBit(bytes, 40) })
}

/** A drand chain whose secret is known, so that tests can have any round. */
export function testChain (genesisSeconds: number) {
  const secretKey = sha256(utf8ToBytes('a test chain')).map((byte, index) => index === 0 ? 1 : byte)
  const { shortSignatures } = bls
  const chain = { hash: bytesToHex(sha256(secretKey)), publicKey: shortSignatures.getPublicKey(secretKey).toHex(), genesisSeconds, periodSeconds: 3 }
  const beacon = (round: number) => {
    const message = new Uint8Array(8)
    new DataView(message.buffer).setBigUint64(0, BigInt(round))
    return { round, signature: shortSignatures.Signature.toHex(shortSignatures.sign(shortSignatures.hash(sha256(message)), secretKey)) }
  }
  return { chain, beacon, roundAt: (ms: number) => Math.floor((ms / 1000 - genesisSeconds) / 3) + 1 }
}
