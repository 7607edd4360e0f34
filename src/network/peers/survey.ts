import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { randomIndex } from '../../common/random.js'
import { across, sharedBits } from '../routing/keyspace.js'
import type { Peer } from './peer-book.js'
import type { Pings } from './pings.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'clock' | 'random'> {
  pings: Pings
}

interface FarPart {
  part: number
  /** The candidates that lie in it. */
  there: Peer[]
}

/**
 * Learns of a replica set's worth of peers in each far part of the keyspace. A node that knows fewer there takes
 * itself for a replica of that part, and would collect its records. Part N is where positions first differ from this
 * node's in bit N.
 */
export class Survey {
  private readonly asked = new Map<number, { known: number, at: number }>()
  /** As of one version of the book. */
  private thinParts?: { version: number, list: FarPart[] }

  constructor (private readonly parts: Parts) {}

  /** Asks about each part that looks thin. */
  ask (): Array<Promise<void>> {
    const { book } = this.parts
    if (!book.isServer || book.nearCandidates.length < book.replicas) return []
    if (this.thinParts?.version !== book.version) this.thinParts = { version: book.version, list: this.findThinParts() }
    return this.thinParts.list.map(part => this.askAbout(part)).filter(question => question != null)
  }

  private findThinParts (): FarPart[] {
    const { book } = this.parts
    // The part in which its nearest end is the last, since that may hold more than it has heard of.
    const edge = book.nearCandidates[book.replicas - 1]
    const lastPart = Math.min(sharedBits(book.self, edge), 31)
    const parts = Array.from({ length: lastPart + 1 }, (_, part): FarPart => ({ part, there: [] }))
    for (const peer of book.candidates) parts[sharedBits(book.self, peer)]?.there.push(peer)
    return parts.filter(({ there }) => there.length < book.replicas)
  }

  /** At once if the last answer brought news, and otherwise once a heartbeat. */
  private askAbout ({ part, there }: FarPart): Promise<void> | undefined {
    const { book, clock, pings, random } = this.parts
    const last = this.asked.get(part)
    const wasJustAsked = last?.known === there.length && elapsedMs(clock, last.at) < NETWORK.heartbeatMs
    if (wasJustAsked) return undefined
    this.asked.set(part, { known: there.length, at: clock.now() })

    // Those who live there know it best.
    const informants = there.length > 0 ? there : book.up.filter(peer => peer !== book.self)
    if (informants.length === 0) return undefined
    return pings.send(informants[randomIndex(random, informants)], across(book.self, part))
  }
}
