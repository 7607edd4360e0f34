// Many records as one CARv1 file, written and read in a single pass:
//   the root block { format, version }
//   for each record { number, record: its Signature's CID }, then all of its blocks
//   { records: how many }
// No record relies on another's blocks, so memory is flat and damage stays where it is.
import { hash } from 'node:crypto'
import * as dagCbor from '@ipld/dag-cbor'
import { varint } from 'multiformats'
import { CID } from 'multiformats/cid'
import { isCount, isMap } from '../common/cbor.js'
import { BULK, RECORDS } from '../common/defaults.js'
import { DEFAULT_LIMITS } from '../common/limits.js'
import { DrsError } from '../common/errors.js'
import { blockOf } from '../record/blocks.js'
import { BlockSet } from '../record/bundle.js'
import { parseRecord } from '../record/parse.js'
import { ByteWindow } from './byte-window.js'
import { EXPORT_FORMAT, bundleFromCar, carHeader, carSections } from './car.js'
import { invalidFile, quotePath } from './errors.js'
import type { Block, Bundle } from '../record/blocks.js'

/** `number` counts records from 1. An error stands for all the records from there to the next item. */
export type ArchiveItem = { number: number, bundle: Bundle } | { number: number, error: DrsError }

interface Marker {
  number: number
  /** Undefined at the end of the file, where `number` is one past the last record. */
  record?: CID
}

const ROOT = blockOf(dagCbor.encode({ format: EXPORT_FORMAT, version: 1 }))
const HEADER = Buffer.from(carHeader(ROOT.cid))
const PREAMBLE = Buffer.concat([HEADER, carSections([ROOT])])
const FORMAT_OFFSET = PREAMBLE.indexOf(EXPORT_FORMAT)
/** CIDv1, dag-cbor, sha2-256, 32 bytes. */
const CID_PREFIX = Buffer.from('01711220', 'hex')
const CID_BYTES = 36
const MAX_MARKER_BYTES = 72
const MAX_VARINT_BYTES = 4
const ANY_SIZE = { ...DEFAULT_LIMITS, maxValueBytes: BULK.maxRecordBytes }

export async function* writeArchive (bundles: AsyncIterable<Bundle> | Iterable<Bundle>): AsyncGenerator<Uint8Array> {
  yield PREAMBLE
  let number = 0
  for await (const { cid, blocks } of bundles) {
    const marker = blockOf(dagCbor.encode({ number: ++number, record: cid }))
    yield carSections([marker, ...blocks])
  }
  yield carSections([blockOf(dagCbor.encode({ records: number }))])
}

/** The format is named twice, so that damage to one place does not hide it. */
function isExport (head: Buffer): boolean {
  return HEADER.equals(head.subarray(0, HEADER.byteLength)) || head.indexOf(EXPORT_FORMAT) === FORMAT_OFFSET
}

/** Whether the bytes ahead start an export, or any other CAR file. */
export async function isCar (window: ByteWindow): Promise<boolean> {
  const head = await window.peek(PREAMBLE.byteLength)
  const hasCarHeader = /^.{1,4}(\xa2eroots|[\xa1\xa2]gversion)/s.test(head.toString('latin1'))
  return hasCarHeader || (isExport(head) && head.includes(CID_PREFIX))
}

/** Reads an export, or a CAR file of one bundle. After the last whole record of a file that is cut short, it throws. */
export async function* readArchive (
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  source: string
): AsyncGenerator<ArchiveItem> {
  const window = new ByteWindow(chunks)
  try {
    const head = await window.peek(PREAMBLE.byteLength)
    if (isExport(head)) {
      window.skip(Math.min(head.byteLength, HEADER.byteLength))
      const root = await nextBlock(window, MAX_MARKER_BYTES)
      if (root != null && !root.cid.equals(ROOT.cid)) {
        throw new DrsError(
          'ERR_UNSUPPORTED',
          `${quotePath(source)} was exported by a newer version; upgrade libp2p-drs to read it`
        )
      }
      yield* readRecords(window, source)
    } else {
      yield { number: 1, bundle: bundleFromCar(await window.peek(BULK.maxRecordBytes + 1), source) }
    }
  } finally {
    await window.close()
  }
}

async function* readRecords (window: ByteWindow, source: string): AsyncGenerator<ArchiveItem> {
  let expected = 1
  let damagedPlaces = 0
  let marker = await findMarker(window)
  while (marker != null) {
    if (marker.number > expected) yield { number: expected, error: lost(expected, marker.number - 1) }
    expected = Math.max(expected, marker.number)
    if (marker.record == null) {
      if ((await window.peek(1)).byteLength > 0) {
        throw invalidFile(source, 'goes on after the end of its export; import joined files one at a time')
      }
      return
    }
    const { blocks, next } = await readBlocks(window)
    if (next != null || isComplete(marker.record, blocks)) {
      yield { number: marker.number, bundle: { cid: marker.record, blocks } }
      expected = marker.number + 1
    }
    if (next == null && ++damagedPlaces > BULK.maxDamagedPlaces) {
      throw invalidFile(source, `is damaged in over ${BULK.maxDamagedPlaces} places; use another copy`)
    }
    marker = next ?? await findMarker(window)
  }
  const fault = `is cut short after record ${expected - 1}, so records may be missing`
  throw invalidFile(source, `${fault}; use another copy, or export again`)
}

function lost (first: number, last: number): DrsError {
  const which = first === last ? 'The record is' : `Records ${first} to ${last} are`
  return new DrsError('ERR_INVALID_FILE', `${which} damaged or missing; import another copy of the file as well`)
}

/** The blocks up to the next marker. There is no `next` where damage or the end of the file came first. */
async function readBlocks (window: ByteWindow): Promise<{ blocks: Block[], next?: Marker }> {
  const blocks: Block[] = []
  for (let room = BULK.maxRecordBytes; blocks.length <= RECORDS.maxBlocks;) {
    const block = await nextBlock(window, room)
    if (block == null) break
    const next = markerOf(block)
    if (next != null) return { blocks, next }
    blocks.push(block)
    room -= block.bytes.byteLength
  }
  return { blocks }
}

/** Whether damage that follows these blocks has spared their record. */
function isComplete (cid: CID, blocks: Block[]): boolean {
  try {
    parseRecord(BlockSet.fromBundle({ cid, blocks }), ANY_SIZE)
    return true
  } catch {
    return false
  }
}

/** Takes the next section if it is whole and hashes to its CID, and otherwise takes nothing. */
async function nextBlock (window: ByteWindow, maxBytes: number): Promise<Block | undefined> {
  const head = await window.peek(MAX_VARINT_BYTES + CID_PREFIX.byteLength)
  const start = head.findIndex(byte => byte < 0x80) + 1
  if (start === 0 || !CID_PREFIX.equals(head.subarray(start, start + CID_PREFIX.byteLength))) return undefined
  const length = lengthOf(head)
  if (length < CID_BYTES || length > CID_BYTES + maxBytes) return undefined
  const section = (await window.peek(start + length)).subarray(start)
  if (section.byteLength < length) return undefined
  const digest = section.subarray(CID_PREFIX.byteLength, CID_BYTES)
  if (!hash('sha256', section.subarray(CID_BYTES), 'buffer').equals(digest)) return undefined
  window.skip(start + length)
  // A copy, or a block would keep the whole chunk alive.
  const [cid, bytes] = CID.decodeFirst(new Uint8Array(section))
  return { cid, bytes }
}

function lengthOf (head: Uint8Array): number {
  try {
    return varint.decode(head)[0]
  } catch {
    return 0
  }
}

function markerOf ({ bytes }: Block): Marker | undefined {
  if (bytes.byteLength > MAX_MARKER_BYTES) return undefined
  try {
    const fields = dagCbor.decode(bytes)
    if (!isMap(fields)) return undefined
    if (isCount(fields.records)) return { number: fields.records + 1 }
    const record = CID.asCID(fields.record)
    return isCount(fields.number) && record != null ? { number: fields.number, record } : undefined
  } catch {
    return undefined
  }
}

/** Skips to the next intact marker. Markers are small, so a false start costs little, and their length is one byte. */
async function findMarker (window: ByteWindow): Promise<Marker | undefined> {
  const span = 256
  for (let ahead = await window.peek(span); ahead.byteLength > CID_BYTES; ahead = await window.peek(span)) {
    const at = ahead.indexOf(CID_PREFIX, 1)
    window.skip(at < 0 ? ahead.byteLength - CID_PREFIX.byteLength : at - 1)
    if (at < 0) continue
    const block = await nextBlock(window, MAX_MARKER_BYTES)
    const marker = block == null ? undefined : markerOf(block)
    if (marker != null) return marker
    if (block == null) window.skip(1)
  }
  return undefined
}
