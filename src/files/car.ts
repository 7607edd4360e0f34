// One bundle as a CAR file, whose root is its Signature.
import { CarBufferReader } from '@ipld/car/buffer-reader'
import { createWriter, headerLength } from '@ipld/car/buffer-writer'
import { varint } from 'multiformats'
import { BULK, RECORDS } from '../common/defaults.js'
import { inert, messageOf } from '../common/errors.js'
import { invalidFile } from './errors.js'
import type { Block, Bundle } from '../record/blocks.js'
import type { CID } from 'multiformats/cid'

/** The root block of an export names this format. */
export const EXPORT_FORMAT = 'libp2p-drs/export'

const GIVE_A_BUNDLE = 'give a file that drs sign, grant, revoke, admit or expel wrote'

export function carHeader (root: CID): Uint8Array {
  const roots = [root]
  return createWriter(new ArrayBuffer(headerLength({ roots })), { roots }).close()
}

export function carSections (blocks: Block[]): Uint8Array {
  return Buffer.concat(blocks.flatMap(({ cid, bytes }) => {
    const length = cid.bytes.byteLength + bytes.byteLength
    return [varint.encodeTo(length, new Uint8Array(varint.encodingLength(length))), cid.bytes, bytes]
  }))
}

export function bundleToCar ({ cid, blocks }: Bundle): Uint8Array {
  return Buffer.concat([carHeader(cid), carSections(blocks)])
}

/** Reads CARv1 or CARv2, with the blocks in any order. Their hashes and signatures are left to verification. */
export function bundleFromCar (bytes: Uint8Array, source: string): Bundle {
  if (bytes.byteLength === 0) throw invalidFile(source, `is empty; ${GIVE_A_BUNDLE}`)
  if (bytes.byteLength > BULK.maxRecordBytes) throw invalidFile(source, `is too large for one record; ${GIVE_A_BUNDLE}`)
  let car: CarBufferReader
  try {
    car = CarBufferReader.fromBytes(new Uint8Array(bytes))
  } catch (error) {
    const reason = inert(messageOf(error).slice(0, 100))
    throw invalidFile(source, `is not a whole CAR file (${reason}); copy it again, as binary`)
  }
  const roots = car.getRoots()
  if (roots.length !== 1) throw invalidFile(source, `has ${roots.length} roots; a bundle has one, its Signature`)
  const [cid] = roots as CID[]
  const blocks = car.blocks() as Block[]
  const root = blocks.find(block => block.cid.equals(cid))
  if (root == null) throw invalidFile(source, 'lacks its root block, so it is cut short or damaged; copy it again')
  if (Buffer.from(root.bytes).includes(EXPORT_FORMAT)) {
    throw invalidFile(source, 'is an export, not one bundle; read it with drs import')
  }
  if (blocks.length > 2 * RECORDS.maxBlocks) {
    throw invalidFile(source, `has ${blocks.length} blocks, too many for a bundle; ${GIVE_A_BUNDLE}`)
  }
  return { cid, blocks: [...new Map([root, ...blocks].map(block => [block.cid.toString(), block])).values()] }
}
