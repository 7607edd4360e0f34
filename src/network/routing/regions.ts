import { cacheOf } from '../../common/cache.js'
import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { prefixZone } from '../../common/zone.js'
import type { Point } from './keyspace.js'
import type { Clock } from '../../common/clock.js'

/** The subtrees of the keyspace whose peers a lookup has revealed, and when. */
export class Regions {
  private readonly learnedAt = cacheOf<number, number>(NETWORK.rememberedRegions)
  private readonly depths = new Set<number>()

  constructor (private readonly clock: Clock) {}

  learn (point: Point, bits: number): void {
    const depth = Math.min(bits, 32)
    this.depths.add(depth)
    this.learnedAt.set(nameOf(point, depth), this.clock.now())
  }

  /** Of the newest region that holds the point. Infinity when there is none. */
  ageMs (point: Point): number {
    let age = Infinity
    for (const depth of this.depths) {
      const learnedAt = this.learnedAt.get(nameOf(point, depth))
      if (learnedAt != null) age = Math.min(age, elapsedMs(this.clock, learnedAt))
    }
    return age
  }

  clear (): void {
    this.learnedAt.clear()
    this.depths.clear()
  }
}

function nameOf ({ head }: Point, depth: number): number {
  return prefixZone(head, depth).value * 64 + depth
}
