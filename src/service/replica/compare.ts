import { firstPointOf } from '../../network/routing/keyspace.js'
import { ENTRIES_SCANNED_PER_REQUEST } from './pull.js'
import type { Handler } from '../../network/wire/dispatcher.js'
import type { Seats } from '../owners/seats.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'digests' | 'owners' | 'pings'> {
  seats: Seats
}

const MAX_ZONES_DOUBTED = 16

/** Answers with the digest of each zone. */
export function compareHandler ({ book, digests, owners, pings, seats }: Parts): Handler<'compare'> {
  return async ({ zones }, caller) => {
    // Only servers compare, whatever the book says.
    const peer = book.find(caller.peer)
    if (peer != null && peer.state !== 'up') pings.doubt(peer)
    const unplanned = zones.slice(0, MAX_ZONES_DOUBTED).filter(({ value }) => owners.plan.at(value) == null)
    for (const zone of unplanned) pings.doubtAround(firstPointOf(zone))

    const found = await digests.of(zones, caller.signal, rows => caller.charge(rows / ENTRIES_SCANNED_PER_REQUEST))
    return { sums: found.map(({ sum }) => sum), terms: seats.sumOfTerms(zones) }
  }
}
