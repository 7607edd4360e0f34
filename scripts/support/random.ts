import { createCipheriv, createHash } from 'node:crypto'

const ZEROS = new Uint8Array(1_536)
const FRACTION_BYTES = 6

/** The same seed gives the same choices. They are read from a stream cipher, keyed by the seed. */
export class Random {
  private readonly cipher
  private block = Buffer.alloc(0)
  private offset = 0

  constructor (private readonly seed: string) {
    this.cipher = createCipheriv('aes-256-ctr', createHash('sha256').update(seed).digest(), new Uint8Array(16))
  }

  /** A separate series, which choices made here do not shift. */
  fork (name: string): Random {
    return new Random(`${this.seed}/${name}`)
  }

  /** From 0 up to, and not including, 1. */
  fraction (): number {
    if (this.offset === this.block.byteLength) {
      this.block = this.cipher.update(ZEROS)
      this.offset = 0
    }
    const drawn = this.block.readUIntBE(this.offset, FRACTION_BYTES)
    this.offset += FRACTION_BYTES
    return drawn / 256 ** FRACTION_BYTES
  }

  bytes (length: number): Uint8Array {
    return Uint8Array.from({ length }, () => this.below(256))
  }

  /** From 0 up to, and not including, `bound`. */
  below (bound: number): number {
    return Math.floor(this.fraction() * bound)
  }

  chance (probability: number): boolean {
    return this.fraction() < probability
  }

  between (least: number, most: number): number {
    return least + this.fraction() * (most - least)
  }

  /** A whole number from `least` to `most`, in which each doubling is as likely as the next. */
  scaled (least: number, most: number): number {
    return Math.floor(least * ((most + 1) / least) ** this.fraction())
  }

  pick<Item> (items: readonly Item[]): Item {
    return items[this.below(items.length)]
  }

  /** All of them, shuffled, if there are no more than `count`. */
  some<Item> (items: readonly Item[], count: number): Item[] {
    const left = [...items]
    return Array.from({ length: Math.min(count, left.length) }, () => left.splice(this.below(left.length), 1)[0])
  }
}
