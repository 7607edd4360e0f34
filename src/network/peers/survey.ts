import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { randomIndex } from '../../common/random.js'
import { across, nearest, sharedBits } from '../routing/keyspace.js'
import type { Peer } from './peer-book.js'
import type { Pings } from './pings.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'clock' | 'random' | 'replicas'> {
  pings: Pings
}

/**
 * Learns of a replica set's worth of peers in each far part of the keyspace. A node that knows fewer there takes
 * itself for a replica of that part, and would collect its records. Part N is where positions first differ from this
 * node's in bit N.
 */
export class Survey {
  private readonly asked = new Map<number, { known: number, at: number }>()

  constructor (private readonly parts: Parts) {}

  /** Asks about each part that looks thin. */
  ask (): Array<Promise<void>> {
    const { book, replicas } = this.parts
    const others = book.candidates.filter(peer => peer !== book.self)
    if (!book.isServer || others.length < replicas) return []
    // The part in which its nearest end is the last, since that may hold more than it has heard of.
    const edge = nearest(book.self, others, replicas)[replicas - 1]
    const lastPart = Math.min(sharedBits(book.self, edge), 31)
    const questions = Array.from({ length: lastPart + 1 }, (_, part) => this.askAbout(part, others))
    return questions.filter(question => question != null)
  }

  /** At once if the last answer brought news, and otherwise once a heartbeat. */
  private askAbout (part: number, others: Peer[]): Promise<void> | undefined {
    const { book, clock, pings, random, replicas } = this.parts
    const there = others.filter(peer => sharedBits(book.self, peer) === part)
    const last = this.asked.get(part)
    const wasJustAsked = last?.known === there.length && elapsedMs(clock, last.at) < NETWORK.heartbeatMs
    if (there.length >= replicas || wasJustAsked) return undefined
    this.asked.set(part, { known: there.length, at: clock.now() })

    // Those who live there know it best.
    const informants = there.length > 0 ? there : others.filter(({ state }) => state === 'up')
    if (informants.length === 0) return undefined
    return pings.send(informants[randomIndex(random, informants)], across(book.self, part))
  }
}
