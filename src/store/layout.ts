// Format 1 of the stored data. docs/storage.md describes it; a change here needs a new version and a migration.
import { STORE } from '../common/defaults.js'
import { allocate, sha256Hex, toHex, writeHex } from '../common/platform.js'
import { ALL_BITS } from '../common/zone.js'
import type { KeyRange } from './table.js'
import type { Zone } from '../common/zone.js'
import type { Hash } from '../record/blocks.js'
import type { Slot, VerifiedRecord } from '../record/verified.js'

export const FORMAT_VERSION = 1

export const META = '/drs/meta'
export const ENTRIES = '/drs/m/'
export const BUNDLES = '/drs/r/'
export const HEADERS = '/drs/k/'
export const EXPIRIES = '/drs/x/'
export const LOOSE_BLOCKS = '/drs/b/'
export const KEPT = '/drs/o/'
export const UNDELIVERED = '/drs/q/'
export const USAGE = '/drs/u/'
export const PINS = '/drs/p/'
export const KEEP_ALIVES = '/drs/a/'
export const KNOWN_PEERS = '/drs/n/'
export const NAMES = '/drs/t/'
export const REPLICAS = '/drs/c/'
export const SEATS = '/drs/z/'
export const MEMBER = '/drs/i/'
export const EXPULSIONS = '/drs/e/'
export const FORGOTTEN_PEERS = '/drs/f/'
export const FORGOTTEN = '/drs/s/forgotten'
export const REPUBLISHED = '/drs/s/republished'

/** Whom an entry's bytes are charged to: 16 hex digits. Remote peers go by the start of their position. */
export type Source = string
/** No peer is charged: for this node's own records, and for the copies that servers make among themselves. */
export const OWN: Source = '0'.repeat(16)
/** Strangers whose records this node passes on. */
export const GUESTS: Source = 'f'.repeat(16)
export const TOTAL = 'total'

export const Flag = {
  /** Past its deadline, and held only to guard its slot. */
  lapsed: 1,
  tombstone: 2,
  chain: 4,
  published: 8,
  undelivered: 16,
  pinned: 32,
  /** It came here as to a replica, so it must be handed on if this node stops being one. */
  replica: 64
} as const
export const KEPT_FLAGS = Flag.published | Flag.pinned

export interface Address {
  position: string
  slot: Slot
}

export interface StoredBundle {
  hash: Hash
  /** The first half of the packed bundle's hash. */
  checksum: string
  version: number
  size: number
}

/** A slot's winner: one line of the mapping from keys to signatures. */
export interface Entry extends Address, StoredBundle {
  /** The first half of the record's identity. */
  mark: string
  liveUntil: number
  /** Until when it must be held to keep replaced records out. */
  guardUntil: number
  /** The winner's own horizon, which its successor will have to guard. */
  horizon: number
  flags: number
  source: Source
  /** Earlier records of a chain, newest first. */
  history: StoredBundle[]
}

/** Counts a key's slots, and names them while they are few. */
export interface Header {
  count: number
  slots: Slot[]
}

export interface Usage {
  bytes: number
  records: number
  undelivered: number
}

export const HALF_HASH_DIGITS = 32
const CHECK_BYTES = 4
const BUNDLE_BYTES = 32 + 16 + 8 + 4
const ENTRY_BYTES = BUNDLE_BYTES + 16 + 3 * 8 + 1 + 8
// What an entry's rows take besides its bundles.
const INDEX_BYTES = 512

export const pathOf = ({ position, slot }: Address): string => `${position}/${slot}`
export const addressOf = (key: string): Address => ({ position: key.slice(-129, -65), slot: key.slice(-64) })
export const addressOfRecord = ({ key, slot }: VerifiedRecord): Address => ({ position: key.position, slot })
export const deadlineOf = (entry: Entry): number => Math.max(entry.liveUntil, entry.guardUntil)
export const bundlesOf = (entry: Entry): StoredBundle[] => [entry, ...entry.history]

export function isLiveEntry (entry: Entry, now: number): boolean {
  return (entry.flags & Flag.lapsed) === 0 && now < entry.liveUntil
}

export function bytesOf (entry: Pick<Entry, 'size' | 'history'>): number {
  return entry.history.reduce((sum, { size }) => sum + size, entry.size + INDEX_BYTES)
}

export function isIntact (packed: Uint8Array | undefined, { checksum }: StoredBundle): packed is Uint8Array {
  return packed != null && sha256Hex(packed).startsWith(checksum)
}

export function expiryPrefix (time: number): string {
  return `${EXPIRIES}${Math.ceil(time).toString(16).padStart(14, '0')}/`
}

/** The rows that index an entry. Their values are empty. */
export function indexKeysOf (entry: Entry): string[] {
  const due = (entry.flags & Flag.lapsed) === 0 ? entry.liveUntil : entry.guardUntil
  const keys = due === Infinity ? [] : [expiryPrefix(due) + pathOf(entry)]
  if ((entry.flags & KEPT_FLAGS) !== 0) keys.push(KEPT + pathOf(entry))
  if ((entry.flags & Flag.undelivered) !== 0) keys.push(UNDELIVERED + pathOf(entry))
  return keys
}

/** The narrowest range under `folder` that covers the zones. It may hold other positions too. */
export function rangeOfZones (folder: string, zones: Zone[]): KeyRange {
  const digits = (head: number): string => head.toString(16).padStart(8, '0')
  const first = Math.min(...zones.map(({ value }) => value))
  const last = Math.max(...zones.map(({ mask, value }) => value + (ALL_BITS - mask)))
  return { gt: folder + digits(first), lt: `${folder}${digits(last)}~` }
}

export function encodeEntry (entry: Entry): Uint8Array {
  const row = new RowWriter(ENTRY_BYTES + entry.history.length * BUNDLE_BYTES)
  writeBundle(row, entry)
  row.float(entry.liveUntil).float(entry.guardUntil).float(entry.horizon)
  row.hex(entry.mark + entry.source + entry.flags.toString(16).padStart(2, '0'))
  for (const bundle of entry.history) writeBundle(row, bundle)
  return row.finish()
}

function writeBundle (row: RowWriter, { hash, checksum, version, size }: StoredBundle): void {
  row.hex(hash + checksum).float(version).uint32(size)
}

/** Undefined when the row is damaged. */
export function decodeEntry ({ position, slot }: Address, bytes: Uint8Array): Entry | undefined {
  const row = RowReader.open(bytes)
  if (row == null || row.left < ENTRY_BYTES || (row.left - ENTRY_BYTES) % BUNDLE_BYTES !== 0) return undefined
  const entry: Entry = {
    position,
    slot,
    hash: row.hex(32),
    checksum: row.hex(16),
    version: row.float(),
    size: row.uint32(),
    liveUntil: row.float(),
    guardUntil: row.float(),
    horizon: row.float(),
    mark: row.hex(16),
    source: row.hex(8),
    flags: parseInt(row.hex(1), 16),
    history: []
  }
  while (row.left > 0) {
    entry.history.push({ hash: row.hex(32), checksum: row.hex(16), version: row.float(), size: row.uint32() })
  }
  return entry
}

export function encodeHeader ({ count, slots }: Header): Uint8Array {
  const named = slots.length === count && count <= STORE.slotsInHeader ? slots : []
  return new RowWriter(4 + 32 * named.length).uint32(count).hex(named.join('')).finish()
}

export function decodeHeader (bytes: Uint8Array): Header | undefined {
  const row = RowReader.open(bytes)
  if (row == null || row.left % 32 !== 4) return undefined
  const header: Header = { count: row.uint32(), slots: [] }
  while (row.left > 0) header.slots.push(row.hex(32))
  return header
}

export function encodeUsage ({ bytes, records, undelivered }: Usage): Uint8Array {
  return new RowWriter(24).float(bytes).float(records).float(undelivered).finish()
}

/** A missing or damaged count reads as nothing, until `check` rebuilds it. */
export function decodeUsage (bytes: Uint8Array | undefined): Usage {
  const row = bytes == null ? undefined : RowReader.open(bytes)
  if (row?.left !== 24) return { bytes: 0, records: 0, undelivered: 0 }
  return { bytes: row.float(), records: row.float(), undelivered: row.float() }
}

/** Big-endian fields, then the first four bytes of their SHA-256: LevelDB does not check what it reads. */
class RowWriter {
  private readonly bytes: Uint8Array
  private readonly view: DataView
  private offset = 0

  constructor (length: number) {
    this.bytes = allocate(length + CHECK_BYTES)
    this.view = new DataView(this.bytes.buffer, this.bytes.byteOffset)
  }

  hex (digits: string): this {
    writeHex(this.bytes, this.offset, digits)
    this.offset += digits.length / 2
    return this
  }

  float (value: number): this {
    this.view.setFloat64(this.offset, value)
    this.offset += 8
    return this
  }

  uint32 (value: number): this {
    this.view.setUint32(this.offset, value)
    this.offset += 4
    return this
  }

  finish (): Uint8Array {
    return this.hex(sha256Hex(this.bytes.subarray(0, this.offset)).slice(0, 2 * CHECK_BYTES)).bytes
  }
}

class RowReader {
  private offset = 0

  private constructor (private readonly view: DataView, private readonly digits: string) {}

  static open (bytes: Uint8Array): RowReader | undefined {
    const length = bytes.byteLength - CHECK_BYTES
    const digits = toHex(bytes)
    if (length < 0 || !sha256Hex(bytes.subarray(0, length)).startsWith(digits.slice(2 * length))) return undefined
    return new RowReader(new DataView(bytes.buffer, bytes.byteOffset, length), digits)
  }

  get left (): number {
    return this.view.byteLength - this.offset
  }

  hex (length: number): string {
    return this.digits.slice(2 * this.offset, 2 * (this.offset += length))
  }

  float (): number {
    return this.view.getFloat64((this.offset += 8) - 8)
  }

  uint32 (): number {
    return this.view.getUint32((this.offset += 4) - 4)
  }
}
