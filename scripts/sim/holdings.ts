// Reads what a disk holds, by docs/storage.md and with none of the package's code.
import * as dagCbor from '@ipld/dag-cbor'
import type { Slot, Value } from './slots.js'
import type { Disk } from './world/disk.js'

export interface Holding {
  version: number
  /** Undefined for a deletion. */
  place?: number
  /** The signed end of its life. */
  end: number
  /** Whether it is there as at a replica, and not only for its author or a pin. */
  isReplica: boolean
  /** Whether it is held only to keep older records out. */
  isMarker: boolean
}

interface RecordBlock {
  version: number
  value?: Value
  validity: { end?: number }
}

const SIZE_OFFSET = 56
const FLAGS_OFFSET = 108
const MARKER = 1
const TOMBSTONE = 2
const REPLICA = 64
const ENTRY_OVERHEAD_BYTES = 512

const decoded = new WeakMap<Uint8Array, Holding>()

export function holdingOf (disk: Disk, { row }: Slot): Holding | undefined {
  const entry = disk.safeRow(row)
  if (entry == null) return undefined
  const holding = decoded.get(entry) ?? decode(disk, entry)
  decoded.set(entry, holding)
  return holding
}

function decode (disk: Disk, entry: Uint8Array): Holding {
  const bundle = disk.safeRow(`/drs/r/${Buffer.from(entry.subarray(0, 32)).toString('hex')}`)
  if (bundle == null) throw new Error('A disk has an entry without its bundle')
  const [, block] = dagCbor.decode<Uint8Array[]>(bundle)
  const { version, value, validity } = dagCbor.decode<RecordBlock>(block)
  const flags = entry[FLAGS_OFFSET]
  const end = validity.end ?? Infinity
  return { version, place: value?.place, end, isReplica: (flags & REPLICA) !== 0, isMarker: (flags & MARKER) !== 0 }
}

/** As `maxStoreBytes` counts them. */
export function bytesOn (disk: Disk): number {
  const sizeOf = (entry: Uint8Array): number => Buffer.from(entry).readUInt32BE(SIZE_OFFSET) + ENTRY_OVERHEAD_BYTES
  return disk.safeRows('/drs/m/').reduce((total, [, entry]) => total + sizeOf(entry), 0)
}

/** As `maxSlotsPerKey` counts them. */
export function slotsBeside (disk: Disk, { row }: Slot): number {
  const entries = disk.safeRows(row.slice(0, row.lastIndexOf('/')))
  return entries.filter(([, entry]) => (entry[FLAGS_OFFSET] & (MARKER | TOMBSTONE)) === 0).length
}

/** The most that any one peer is charged for. */
export function largestShareOn (disk: Disk): number {
  const accounts = disk.safeRows('/drs/u/').filter(([key]) => !key.endsWith('/total'))
  return Math.max(0, ...accounts.map(([, usage]) => Buffer.from(usage).readDoubleBE()))
}

export function undeliveredOn (disk: Disk): number {
  return disk.safeRows('/drs/q/').length
}

export function knowsPeers (disk: Disk): boolean {
  return disk.safeRows('/drs/n/').some(([, row]) => dagCbor.decode<unknown[]>(row).length > 0)
}

export function nameOfHolding (holding: Holding | undefined): string {
  if (holding == null) return 'nothing'
  const name = holding.place == null ? `the deletion at ${holding.version}` : `#${holding.place}`
  return holding.isMarker ? `${name} as a marker` : name
}
