import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { across, nearest, sharedBits } from '../routing/keyspace.js'
import type { NetworkContext } from '../context.js'
import type { Point } from '../routing/keyspace.js'
import type { Peer } from './peer-book.js'

/**
 * Learns of a replica set's worth of peers in each far part of the keyspace. A node that knows fewer there takes
 * itself for a replica of that part, and would collect its records.
 */
export class Survey {
  private readonly asked = new Map<number, { known: number, at: number }>()

  constructor (private readonly context: NetworkContext, private readonly askAbout: (peer: Peer, point: Point) => Promise<void>) {}

  /** Asks about each part that looks thin: at once if the last answer brought news, and otherwise once a heartbeat. */
  ask (): Array<Promise<void>> {
    const { book, clock, replicas } = this.context
    const others = book.candidates.filter(peer => peer !== book.self)
    if (book.self.state !== 'up' || others.length < replicas) return []
    // The last is the part in which its nearest end, which may hold more than it has heard of.
    const parts = Math.min(sharedBits(book.self, nearest(book.self, others, replicas)[replicas - 1]) + 1, 32)
    return Array.from({ length: parts }, (_, bit) => bit).flatMap(bit => {
      const there = others.filter(peer => sharedBits(book.self, peer) === bit)
      const last = this.asked.get(bit)
      if (there.length >= replicas || (last?.known === there.length && elapsedMs(clock, last.at) < NETWORK.heartbeatMs)) return []
      this.asked.set(bit, { known: there.length, at: clock.now() })
      // Those who live there know it best.
      const informants = there.length > 0 ? there : others.filter(({ state }) => state === 'up')
      return informants.length === 0 ? [] : [this.askAbout(informants[Math.floor(Math.random() * informants.length)], across(book.self, bit))]
    })
  }
}
