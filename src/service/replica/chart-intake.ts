// The way in for the rosters that a caller sends.
import { NETWORK } from '../../common/defaults.js'
import { countNearer, firstPointOf, lastPointOf } from '../../network/routing/keyspace.js'
import { readChart } from '../../network/wire/chart.js'
import type { Zone } from '../../common/zone.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Point } from '../../network/routing/keyspace.js'
import type { Chart } from '../../network/wire/chart.js'
import type { Caller } from '../../network/wire/responder.js'
import type { Seats } from '../owners/seats.js'
import type { Uses } from '../shared.js'

export interface ChartParts extends Uses<'book' | 'gate' | 'pings'> {
  seats: Seats
}

interface Taken {
  /** The caller, if it is a server. */
  peer?: Peer
  zones: Zone[]
  /** The seats in the zones where the caller has a say. */
  believed: Chart
}

export function takeChart (parts: ChartParts, sent: unknown[], caller: Caller): Taken {
  const { book, gate, pings, seats } = parts
  const chart = readChart(sent)
  const zones = chart.map(([zone]) => zone)
  // This also bounds the work, before any is done.
  caller.charge(seats.chartOf(zones).length)
  const peer = book.find(caller.peer)
  if (peer?.state !== 'up') {
    if (peer != null) pings.doubt(peer)
    return { zones, believed: [] }
  }
  // It does not know that it is on its way out, and would vote itself back in.
  if (gate.isLeaving(peer)) return { zones, believed: [] }
  const believed = chart.filter(([zone]) => hasSay(parts, peer, zone))
  for (const [zone, { roster }] of believed) {
    if (roster != null) seats.learn(zone, roster)
  }
  return { peer, zones, believed }
}

/** Only a server that owns a zone or lies near it, so that one stranger cannot put the whole keyspace in doubt. */
function hasSay ({ book, seats }: ChartParts, peer: Peer, claimed: Zone): boolean {
  const reach = NETWORK.bucketSize + book.replicas
  const isNear = (target: Point): boolean => countNearer(target, peer, book.sortedHeads) < reach
  return seats.map.entries(claimed).every(([zone, { roster }]) => {
    const isOwner = roster?.owners.some(({ position }) => position === peer.position) === true
    return isOwner || (isNear(firstPointOf(zone)) && isNear(lastPointOf(zone)))
  })
}
