import { LRUCache } from 'lru-cache'
import { NETWORK } from '../common/defaults.js'
import { prefixZone } from '../common/zone.js'
import type { Point } from './keyspace.js'

/** The subtrees of the keyspace whose peers a lookup has revealed, and when. */
export class Regions {
  private readonly learnedAt = new LRUCache<number, number>({ max: NETWORK.rememberedRegions })
  private readonly depths = new Set<number>()

  learn (point: Point, bits: number, now: number): void {
    const depth = Math.min(bits, 32)
    this.depths.add(depth)
    this.learnedAt.set(nameOf(point, depth), now)
  }

  /** Of the newest region that holds the point. Infinity when there is none. */
  ageMs (point: Point, now: number): number {
    let age = Infinity
    for (const depth of this.depths) age = Math.min(age, Math.abs(now - (this.learnedAt.get(nameOf(point, depth)) ?? -Infinity)))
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
