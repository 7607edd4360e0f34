import { toHex, writeHex } from '../common/platform.js'
import type { Hash } from './blocks.js'

const HASH_BYTES = 32

/**
 * The hashes of bundles whose signatures have been checked, at 32 bytes each and off the heap. A hash has one place,
 * where it replaces any other, so the set forgets, but never holds a hash that it was not given.
 */
export class CheckedSet {
  /** Made at first use, which most small programs never get to. */
  private places?: Uint8Array

  constructor (private readonly capacity: number) {}

  add (hash: Hash): void {
    this.places ??= new Uint8Array(this.capacity * HASH_BYTES)
    writeHex(this.places, this.offsetOf(hash), hash)
  }

  has (hash: Hash): boolean {
    const offset = this.offsetOf(hash)
    return this.places != null && toHex(this.places, offset, offset + HASH_BYTES) === hash
  }

  private offsetOf (hash: Hash): number {
    return parseInt(hash.slice(0, 8), 16) % this.capacity * HASH_BYTES
  }
}
