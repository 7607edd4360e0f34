import type { Zone } from '../common/zone.js'

const BITS = 12
const SHIFT = 32 - BITS
const LAST_CELL = 2 ** BITS - 1

/** Whether the zone is made of whole cells. */
export function fitsGrid ({ mask }: Zone): boolean {
  return mask << BITS === 0
}

/** The digests of 4,096 equal parts of the keyspace, from which that of a new zone follows without a scan. */
export class DigestGrid {
  private readonly counts = new Int32Array(LAST_CELL + 1)
  private readonly sums = new BigUint64Array(LAST_CELL + 1)
  /** The same sums in halves, which add up without a BigInt for each. */
  private readonly halves = new Uint32Array(this.sums.buffer)

  count (head: number, fingerprint: bigint, sign: number): void {
    this.counts[head >>> SHIFT] += sign
    this.sums[head >>> SHIFT] ^= fingerprint
  }

  digestOf ({ mask, value }: Zone): { count: number, sum: bigint } {
    const freeBits = LAST_CELL & ~(mask >>> SHIFT)
    const sum = new Uint32Array(2)
    let count = 0
    // Goes through every subset of the free bits, and ends with none.
    for (let bits = freeBits; ; bits = (bits - 1) & freeBits) {
      const cell = (value >>> SHIFT) | bits
      count += this.counts[cell]
      sum[0] ^= this.halves[2 * cell]
      sum[1] ^= this.halves[2 * cell + 1]
      if (bits === 0) return { count, sum: new BigUint64Array(sum.buffer)[0] }
    }
  }
}
