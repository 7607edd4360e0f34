// The limits that a user may set.
import { DAY, GIB, HOUR, KIB, MIB, MINUTE, RECORDS } from './defaults.js'
import { DrsError, quote } from './errors.js'
import { withInherited } from './inherited-options.js'

/** What a node accepts and spends. docs/settings.md lists the defaults. */
export interface Limits {
  /** A value, encoded. */
  maxValueBytes: number
  /** Lists and maps inside each other in a value. */
  maxValueDepth: number
  maxKeyBytes: number
  maxIdBytes: number
  /** The same on every node, since a larger frame resets the stream. */
  maxFrameBytes: number
  /** Tombstones and markers do not count, here or for a signer. */
  maxSlotsPerKey: number
  /** Under one key where anyone may write. */
  maxSlotsPerSigner: number
  maxStoreBytes: number
  /** The part of `maxStoreBytes` that one peer's writes may fill, up to 1. In a private network, 1 by default. */
  maxPeerShare: number
  /** How long a record is held after its last explicit put. */
  leaseMs: number
  /** Per peer. A faster peer is slowed down, not refused. */
  maxRequestsPerSecond: number
  /** Per peer. */
  maxRequestsInFlight: number
  /** Replies that one peer has not read yet. */
  maxUnsentBytes: number
  maxWatchesPerPeer: number
  /** Invalid records or messages from one peer before it is shut out. */
  maxOffences: number
  /** How long it is shut out. */
  banMs: number
  /** How long a server that does not answer keeps its place. */
  awayMs: number
  /** How long a zone that has lost its majority waits for it, before the survivors count as current again. */
  doubtMs: number
}

export const DEFAULT_LIMITS: Readonly<Limits> = Object.freeze({
  maxValueBytes: 64 * KIB,
  maxValueDepth: 32,
  maxKeyBytes: 256,
  maxIdBytes: 256,
  maxFrameBytes: MIB,
  maxSlotsPerKey: 10_000,
  maxSlotsPerSigner: 100,
  maxStoreBytes: 10 * GIB,
  maxPeerShare: 0.25,
  leaseMs: 30 * DAY,
  maxRequestsPerSecond: 5_000,
  maxRequestsInFlight: 128,
  maxUnsentBytes: 2 * MIB,
  maxWatchesPerPeer: 1_024,
  maxOffences: 10,
  banMs: 10 * MINUTE,
  awayMs: MINUTE,
  doubtMs: HOUR
})

/** Fills in the defaults, and refuses a misspelt or senseless limit. */
export function resolveLimits (given: Partial<Limits> = {}): Limits {
  const limits = { ...DEFAULT_LIMITS }
  for (const [name, value] of Object.entries(withInherited(given, Object.keys(limits)))) {
    if (!Object.hasOwn(limits, name)) {
      const known = Object.keys(limits).join(', ')
      throw new DrsError('ERR_INVALID_ARGUMENT', `There is no limit ${quote(name)}; use one of ${known}`)
    }
    if (value === undefined) continue
    const isShare = name === 'maxPeerShare'
    if (typeof value !== 'number' || !(value > 0) || (isShare ? value > 1 : !Number.isSafeInteger(value))) {
      const wanted = isShare ? 'a number above 0 and up to 1' : 'a whole number above 0'
      throw new DrsError('ERR_INVALID_ARGUMENT', `Set the limit ${name} to ${wanted}`)
    }
    limits[name as keyof Limits] = value
  }
  // The largest record must fit beside another, or beside the least that a page may hold and the rest of its reply.
  const leastFrameBytes = maxBundleBytes(limits) + Math.max(maxBundleBytes(limits), 160 * KIB)
  if (limits.maxFrameBytes < leastFrameBytes) {
    throw new DrsError(
      'ERR_INVALID_ARGUMENT',
      `A frame must have room for the largest records: raise maxFrameBytes to ${leastFrameBytes} or lower maxValueBytes`
    )
  }
  return limits
}

/** The largest valid bundle: a record and its parent, each with a grant, plus the sealing of its value. */
export function maxBundleBytes (limits: Limits): number {
  const recordBytes = limits.maxValueBytes + limits.maxKeyBytes + limits.maxIdBytes + RECORDS.maxMetadataBytes
  return 2 * recordBytes + RECORDS.maxBlocks * RECORDS.maxSmallBlockBytes
}
