import { LRUCache } from 'lru-cache'
import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import type { Point } from '../routing/keyspace.js'
import type { Clock } from '../../common/clock.js'
import type { Limits } from '../../common/defaults.js'

/** Counts invalid data by peer. A count lapses, and with it a ban, `banMs` after the last offence. */
export class Offenders {
  private readonly counts = new LRUCache<string, { offences: number, at: number }>({ max: NETWORK.rememberedOffenders })

  constructor (private readonly limits: Limits, private readonly clock: Clock) {}

  /** Returns whether the peer is now shut out. */
  blame (peer: Point): boolean {
    this.counts.set(peer.position, { offences: this.offencesOf(peer) + 1, at: this.clock.now() })
    return this.isBanned(peer)
  }

  isBanned (peer: Point): boolean {
    return this.offencesOf(peer) >= this.limits.maxOffences
  }

  private offencesOf ({ position }: Point): number {
    const count = this.counts.get(position)
    return count != null && elapsedMs(this.clock, count.at) < this.limits.banMs ? count.offences : 0
  }
}
