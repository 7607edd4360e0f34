import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { maxBundleBytes } from '../../common/limits.js'
import { DrsError, coded } from '../../common/errors.js'
import { sha256Hex } from '../../common/platform.js'
import { cidOf, hashOfBlock, hashOfLink, hashOfMultihash } from '../../record/blocks.js'
import { BlockSet, MissingBlockError, unpack } from '../../record/bundle.js'
import { checkValueSize } from '../../record/value.js'
import type { Block, Bundle, Hash } from '../../record/blocks.js'
import type { RecordKey } from '../../record/key.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Uses } from '../shared.js'
import type { MultihashDigest } from 'multiformats/hashes/interface'

/** A bundle, or the name of a Signature whose blocks are here. */
export type RecordInput = Bundle | CID | MultihashDigest | Uint8Array

export async function putBlock ({ limits, store }: Uses<'limits' | 'store'>, block: Block): Promise<CID> {
  if (block?.bytes?.byteLength > maxBundleBytes(limits) / 2) checkValueSize(block.bytes.byteLength, limits)
  const hash = hashOfBlock(block)
  await store.putLoose(hash, block.bytes)
  return cidOf(hash)
}

export async function getBlock (parts: Uses<'store'>, cid: CID): Promise<Block> {
  const hash = hashOfLink(cid, 'the CID')
  const bytes = await parts.store.getLoose(hash) ?? (await heldBlocks(parts, hash))[0]
  if (bytes == null) {
    throw new DrsError('ERR_NOT_FOUND', `The block ${cid.toString()} is not here; blocks from dag.put wait for an hour`)
  }
  return { cid, bytes: new Uint8Array(bytes) }
}

/** Verifies a bundle, or gathers one from loose blocks by the hash of its Signature. */
export async function recordFrom (
  parts: Uses<'clock' | 'store' | 'verifier'>,
  key: RecordKey | undefined,
  given: RecordInput
): Promise<VerifiedRecord> {
  const { clock, store, verifier } = parts
  if (typeof given !== 'object' || given === null) {
    throw new DrsError('ERR_INVALID_ARGUMENT', "Give the record as a bundle, or as its Signature's CID or multihash")
  }
  if ('blocks' in given) return verifier.verifyBundle(given, clock.now(), key)

  const blocks = new BlockSet(hashOf(given))
  for (const bytes of await heldBlocks(parts, blocks.root)) blocks.add(bytes)
  // Each pass of the parser names the next block that it needs.
  for (;;) {
    try {
      return await verifier.verifyBlocks(blocks, clock.now(), key)
    } catch (error) {
      const bytes = error instanceof MissingBlockError ? await store.getLoose(error.hash) : undefined
      if (bytes == null) throw error
      blocks.add(bytes)
    }
  }
}

function hashOf (name: CID | MultihashDigest | Uint8Array): Hash {
  try {
    if (name instanceof Uint8Array) return hashOfMultihash(Digest.decode(name))
    return hashOfMultihash(CID.asCID(name)?.multihash ?? name as MultihashDigest)
  } catch (error) {
    throw coded(error, 'ERR_INVALID_ARGUMENT', "That is not a bundle, or a Signature's CID or multihash")
  }
}

async function heldBlocks ({ store }: Uses<'store'>, hash: Hash): Promise<Uint8Array[]> {
  const packed = await store.bundle(hash)
  try {
    const blocks = packed == null ? [] : unpack(packed)
    return blocks.length > 0 && sha256Hex(blocks[0]) === hash ? blocks : []
  } catch {
    // Damaged. The next read of its key deletes it.
    return []
  }
}
