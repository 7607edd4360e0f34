import { pointOf } from '../../network/peers/peer-book.js'
import { ENTRIES_SCANNED_PER_REQUEST } from './pull.js'
import type { Zone } from '../../common/zone.js'
import type { Point } from '../../network/routing/keyspace.js'
import type { Handler } from '../../network/wire/dispatcher.js'
import type { Uses } from '../shared.js'

const MAX_ZONES_DOUBTED = 16

/** Answers with the digest of each zone. */
export function compareHandler ({ book, digests, pings }: Uses<'book' | 'digests' | 'pings'>): Handler<'compare'> {
  return async ({ zones }, caller) => {
    // Only servers compare, whatever the book says.
    const peer = book.find(caller.peer)
    if (peer != null && peer.state !== 'up') pings.doubt(peer)
    for (const zone of zones.slice(0, MAX_ZONES_DOUBTED)) pings.doubtAround(firstPointOf(zone))

    const found = await digests.of(zones, caller.signal, rows => caller.charge(rows / ENTRIES_SCANNED_PER_REQUEST))
    return { sums: found.map(({ sum }) => sum) }
  }
}

function firstPointOf ({ value }: Zone): Point {
  return pointOf({ position: value.toString(16).padStart(8, '0').padEnd(64, '0') })
}
