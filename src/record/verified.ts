import * as dagCbor from '@ipld/dag-cbor'
import { compareText, equalBytes } from '../common/bytes.js'
import { decodeCanonical } from '../common/cbor.js'
import { formatTime } from '../common/clock.js'
import { RECORDS } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { allocate, sha256Hex, writeHex } from '../common/platform.js'
import { ipnsIdentity, ipnsScheme } from './schemes/ipns.js'
import type { Hash } from './blocks.js'
import type { Packed } from './bundle.js'
import type { RecordKey } from './key.js'
import type { ParsedRecord } from './parse.js'
import type { SchemeRecord, ValidityScheme, ValidityWindow } from './scheme.js'

/** A slot under a key, as 64 hex digits: half for its writer, half for its id. */
export type Slot = string

export const WRITER_DIGITS = 32
export const SOLE_WRITER = '0'.repeat(WRITER_DIGITS)
const CHECKED_BEFORE = { code: 'ERR_INVALID_RECORD', maxDepth: Infinity } as const
const EMPTY_ID = sha256Hex('').slice(0, 32)

/** Under an owned key the owner's delegates write in the owner's slots, and an IPNS key has one slot in all. */
export function slotOf (key: RecordKey, signer: string, id: string): Slot {
  const writer = key.rule.kind === 'open' ? writerHalfOf(signer) : SOLE_WRITER
  return writer + idHalfOf(id)
}

export function writerHalfOf (signer: string): string {
  // Hashing a short array of its own would first move it off the heap.
  const multihash = allocate(signer.length / 2)
  writeHex(multihash, 0, signer)
  return sha256Hex(multihash).slice(0, WRITER_DIGITS)
}

export function idHalfOf (id: string): string {
  return id === '' ? EMPTY_ID : sha256Hex(id).slice(0, 32)
}

/** A correct record: signed, authorised and sound by its scheme. Whether it is valid now is a question of time. */
export class VerifiedRecord {
  /** Of the Signature block. */
  readonly hash: Hash
  readonly recordHash: Hash
  /** Equal for records that count as the same one. */
  readonly identity: Hash
  readonly key: RecordKey
  readonly slot: Slot
  readonly id: string
  readonly version: number
  readonly signer: string
  readonly isDelegated: boolean
  /** Of the Grant block, which is the same however often that is signed. */
  readonly grantHash?: Hash
  readonly isTombstone: boolean
  readonly sealed?: Hash
  readonly parent?: Hash
  readonly valueBytes: number
  readonly start: number
  readonly end: number
  readonly ttlMs: number
  readonly guard: number
  private readonly recordBlock: Uint8Array

  constructor (
    readonly packed: Packed,
    readonly checksum: Hash,
    parsed: ParsedRecord,
    readonly scheme: ValidityScheme,
    window: ValidityWindow
  ) {
    this.hash = parsed.envelope.hash
    this.recordHash = parsed.envelope.signeeHash
    this.identity = scheme === ipnsScheme ? ipnsIdentity(parsed.value as Uint8Array) : this.hash
    this.key = parsed.key
    this.id = parsed.id
    this.version = parsed.version
    this.signer = parsed.envelope.signer
    this.slot = slotOf(this.key, this.signer, this.id)
    this.isDelegated = parsed.grant != null
    this.grantHash = parsed.grant?.envelope.signeeHash
    this.isTombstone = parsed.value === undefined && parsed.sealed == null
    this.sealed = parsed.sealed
    this.parent = parsed.parentHash
    this.valueBytes = parsed.valueBytes
    this.start = window.start ?? 0
    this.end = Math.min(window.end ?? Infinity, parsed.grant?.until ?? Infinity)
    this.ttlMs = window.ttlMs ?? Infinity
    this.guard = parsed.guard
    this.recordBlock = parsed.envelope.signee
  }

  /** Until when this record, or one that it replaced, could be put again. */
  get horizon (): number {
    return Math.max(this.end, this.guard)
  }

  /** When a record that is not valid yet comes into view. */
  get visibleFrom (): number {
    return this.start - RECORDS.clockSkewMs
  }

  /** Decoded anew each time: a decoded value can be far larger than its bytes, and callers may change it. */
  fields (): SchemeRecord {
    return decodeCanonical(this.recordBlock, CHECKED_BEFORE).value as SchemeRecord
  }

  /** Refuses a delegate's version from the future, which would outrank the owner's later word. */
  checkClock (now: number): void {
    if (this.isDelegated && this.version > now + RECORDS.clockSkewMs) {
      const ahead = `${formatTime(this.version)} is ahead of the clock here (${formatTime(now)})`
      throw new DrsError('ERR_CLOCK', `A delegate's version is a time, and ${ahead}; check the clocks`)
    }
  }

  checkUnexpired (now: number): void {
    if (this.end <= now) throw this.expiredError(now)
  }

  expiredError (now: number): DrsError {
    const expired = formatTime(Math.min(this.end, now))
    const advice = "sign it again, or check the signer's clock"
    return new DrsError(
      'ERR_EXPIRED',
      `The record expired at ${expired} and the clock here says ${formatTime(now)}; ${advice}`
    )
  }
}

/** Whether `next` says what `last` said, so that only its version and its life are new. */
export function isRenewal (next: VerifiedRecord, last: VerifiedRecord): boolean {
  if (next.signer !== last.signer || next.sealed !== last.sealed || next.valueBytes !== last.valueBytes) return false
  const encodedValueOf = (record: VerifiedRecord): Uint8Array => dagCbor.encode(record.fields().value ?? null)
  return equalBytes(encodedValueOf(next), encodedValueOf(last))
}

export function staleError (winner: VerifiedRecord): DrsError {
  const advice = winner.key.rule.kind === 'ipns'
    ? 'publish one with a higher sequence number'
    : `sign it again with a version above ${winner.version}`
  return new DrsError('ERR_STALE', `The slot holds a newer record; ${advice}`)
}

/** The total order within a slot: positive when `a` wins, and 0 only for the same record. */
export function compareRecords (a: VerifiedRecord, b: VerifiedRecord): number {
  if (a.identity === b.identity) return 0
  return a.version - b.version ||
    Number(b.isDelegated) - Number(a.isDelegated) ||
    compareSchemes(a, b) ||
    compareText(a.recordHash, b.recordHash) ||
    compareText(a.hash, b.hash)
}

/** Whether `a` replaces `b` and does not share its grant, so that a revocation can withdraw one without the other. */
export function outranksAcrossGrants (a: VerifiedRecord, b: VerifiedRecord): boolean {
  return a.grantHash !== b.grantHash && compareRecords(a, b) > 0
}

function compareSchemes (a: VerifiedRecord, b: VerifiedRecord): number {
  if (a.scheme !== b.scheme) return compareText(nameOfScheme(a.scheme.name), nameOfScheme(b.scheme.name))
  return a.scheme.compare?.(a.fields(), b.fields()) || (a.end === b.end ? 0 : a.end - b.end)
}

/** Text and links never collide, and text sorts first. */
export function nameOfScheme (name: ValidityScheme['name']): string {
  return typeof name === 'string' ? `0${name}` : `1${name.toString()}`
}
