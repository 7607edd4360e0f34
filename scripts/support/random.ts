import { createHash } from 'node:crypto'

/** The same seed gives the same choices. */
export class Random {
  private count = 0

  constructor (private readonly seed: string) {}

  /** From 0 up to, and not including, `bound`. */
  below (bound: number): number {
    return createHash('sha256').update(`${this.seed}/${this.count++}`).digest().readUIntBE(0, 6) % bound
  }

  pick<Item> (items: Item[]): Item {
    return items[this.below(items.length)]
  }

  some<Item> (items: Item[], count: number): Item[] {
    const left = [...items]
    return Array.from({ length: count }, () => left.splice(this.below(left.length), 1)[0])
  }
}
