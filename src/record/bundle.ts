import * as dagCbor from '@ipld/dag-cbor'
import { decodeByteList } from '../common/cbor.js'
import { RECORDS } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { sha256Hex } from '../common/platform.js'
import { blockOf, cidOf, hashOfBlock, hashOfLink, invalidRecord } from './blocks.js'
import type { Bundle, Hash } from './blocks.js'

/**
 * A bundle as it travels and is stored: a dag-cbor list of its blocks' bytes, in the order in which they are linked.
 */
export type Packed = Uint8Array

export class MissingBlockError extends DrsError {
  constructor (readonly hash: Hash, role: string) {
    const cid = cidOf(hash).toString()
    super('ERR_MISSING_BLOCK', `The record's ${role} block ${cid} is missing; supply every block of the bundle`)
  }
}

/** The blocks at hand, which notes those that a walk from the root reaches. */
export class BlockSet {
  private readonly reached = new Set<Uint8Array>()

  constructor (readonly root: Hash, private readonly blocks = new Map<Hash, Uint8Array>()) {}

  static fromBundle (bundle: Bundle): BlockSet {
    if (!Array.isArray(bundle?.blocks)) throw invalidRecord('a bundle is a cid and a list of blocks')
    if (bundle.blocks.length > RECORDS.maxBlocks) {
      throw invalidRecord(`a bundle has at most ${RECORDS.maxBlocks} blocks`)
    }
    const root = hashOfLink(bundle.cid, "the bundle's cid")
    return new BlockSet(root, new Map(bundle.blocks.map(block => [hashOfBlock(block), block.bytes])))
  }

  static fromList (list: Uint8Array[]): BlockSet {
    const hashes = list.map(bytes => sha256Hex(bytes))
    return new BlockSet(hashes[0], new Map(hashes.map((hash, index) => [hash, list[index]])))
  }

  static fromPacked (packed: Packed): BlockSet {
    return BlockSet.fromList(unpack(packed))
  }

  add (bytes: Uint8Array): void {
    this.blocks.set(sha256Hex(bytes), bytes)
  }

  take (hash: Hash, role: string): Uint8Array {
    const bytes = this.blocks.get(hash)
    if (bytes == null) throw new MissingBlockError(hash, role)
    this.reached.add(bytes)
    return bytes
  }

  /** Each block that was taken, once, in the order of first use. */
  taken (): Uint8Array[] {
    return [...this.reached]
  }
}

export function pack (blocks: Uint8Array[]): Packed {
  return dagCbor.encode(blocks)
}

/** The blocks are views of `packed`. */
export function unpack (packed: Packed): Uint8Array[] {
  const blocks = decodeByteList(packed, { code: 'ERR_INVALID_RECORD', maxDepth: 1, maxItems: RECORDS.maxBlocks })
  if (blocks.length === 0) throw invalidRecord('its bundle has no blocks')
  return blocks
}

/** Copies the blocks, since they go to a caller who may change them. */
export function bundleOf (blocks: Uint8Array[]): Bundle {
  const named = blocks.map(bytes => blockOf(new Uint8Array(bytes)))
  return { cid: named[0].cid, blocks: named }
}
