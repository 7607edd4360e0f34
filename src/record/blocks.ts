import * as dagCbor from '@ipld/dag-cbor'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { decodeCanonical, isMap } from '../common/cbor.js'
import { RECORDS } from '../common/defaults.js'
import { DrsError, quote } from '../common/errors.js'
import { fromHex, sha256Hex, toHex } from '../common/platform.js'
import type { MultihashDigest } from 'multiformats/hashes/interface'

/** A dag-cbor block, named by its CIDv1 with sha2-256. */
export interface Block {
  cid: CID
  bytes: Uint8Array
}

/** A signed object with every block that is needed to check it. `cid` names its Signature block. */
export interface Bundle {
  cid: CID
  blocks: Block[]
}

/** A SHA-256 digest in lower-case hex. Blocks go by this inside the package, as it is cheap to compare and index. */
export type Hash = string

export const SHA2_256 = 0x12
// Version 1, dag-cbor, sha2-256 and 32 bytes.
const CID_HEAD = '01711220'

export function cidOf (hash: Hash): CID {
  // Its parts are views of one array. `CID.createV1` would make three, which is most of the cost.
  const bytes = fromHex(CID_HEAD + hash)
  return new CID(1, dagCbor.code, new Digest.Digest(SHA2_256, 32, bytes.subarray(4), bytes.subarray(2)), bytes)
}

export function blockOf (bytes: Uint8Array): Block {
  return { cid: cidOf(sha256Hex(bytes)), bytes }
}

export function invalidRecord (reason: string): DrsError {
  return new DrsError('ERR_INVALID_RECORD', `The record is malformed: ${reason}`)
}

/** For what a later release may add. It is refused, but is no sign of forgery, so its sender is not shut out. */
export function unknownFeature (what: string): DrsError {
  return new DrsError(
    'ERR_UNKNOWN_SCHEME',
    `The record has ${what}, which this release does not know; upgrade libp2p-drs`
  )
}

export function hashOfMultihash (multihash: MultihashDigest): Hash {
  if (multihash.code !== SHA2_256 || multihash.digest.byteLength !== 32) {
    throw invalidRecord('blocks are named by sha2-256')
  }
  return toHex(multihash.digest)
}

export function hashOfLink (link: unknown, name: string): Hash {
  const cid = isMap(link) ? null : CID.asCID(link)
  if (cid?.version !== 1 || cid.code !== dagCbor.code) {
    throw invalidRecord(`${name} must be a CIDv1 link to a dag-cbor block`)
  }
  return hashOfMultihash(cid.multihash)
}

export function hashOfBlock (block: Block): Hash {
  if (!(block?.bytes instanceof Uint8Array)) throw invalidRecord('a block is a cid and bytes')
  const hash = hashOfLink(block.cid, "a block's cid")
  if (hash !== sha256Hex(block.bytes)) throw invalidRecord(`the block ${block.cid.toString()} does not hash to its CID`)
  return hash
}

/** Refuses all but a map that has every required field and no unknown one. */
export function expectFields (
  value: unknown,
  name: string,
  required: readonly string[],
  optional: readonly string[] = []
): Record<string, unknown> {
  if (!isMap(value)) throw invalidRecord(`${name} must be a map`)
  for (const field of required) {
    if (!Object.hasOwn(value, field)) throw invalidRecord(`${name} lacks "${field}"`)
  }
  for (const field in value) {
    if (!required.includes(field) && !optional.includes(field)) {
      throw invalidRecord(`${name} has the unknown field ${quote(field)}`)
    }
  }
  return value
}

/** Decodes a block that is one flat map of exactly `fields`. */
export function decodeSmallBlock (bytes: Uint8Array, name: string, fields: readonly string[]): Record<string, unknown> {
  if (bytes.byteLength > RECORDS.maxSmallBlockBytes) {
    throw invalidRecord(`${name} is over ${RECORDS.maxSmallBlockBytes} bytes`)
  }
  return expectFields(decodeCanonical(bytes, { code: 'ERR_INVALID_RECORD', maxDepth: 1 }).value, name, fields)
}

/**
 * Matches, in hex, every block that is `sample` but for its runs of 0xdd and 0xee bytes, and captures the former.
 * A block has one encoding, so this reads the commonest ones in a fifth of the time that decoding takes.
 */
export function patternOf (sample: Record<string, unknown>): RegExp {
  const hex = toHex(dagCbor.encode(sample))
  const pattern = hex
    .replace(/(ee){32,}/g, run => `.{${run.length}}`)
    .replace(/(dd){32,}/g, run => `(.{${run.length}})`)
  return new RegExp(`^${pattern}$`)
}
