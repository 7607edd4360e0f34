import { elapsedMs } from '../../common/clock.js'
import { isLost } from '../../network/peers/absence.js'
import { contactOf } from '../../network/peers/contacts.js'
import { pointOf } from '../../network/peers/peer-book.js'
import { departuresOf, takeDepartures } from '../owners/departures.js'
import { mayHoldUnknown, serversAround } from '../owners/draft.js'
import { takeChart } from './chart-intake.js'
import type { ChartParts } from './chart-intake.js'
import type { Zone } from '../../common/zone.js'
import type { Handler } from '../../network/wire/dispatcher.js'
import type { Contact } from '../../network/wire/shapes.js'
import type { CatchUp } from '../owners/catch-up.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'bootstrap' | 'clock' | 'limits'>, ChartParts {
  catchUp: CatchUp
}

/** Takes the caller's newer rosters, and answers with this node's seats in the same zones once they are on disk. */
export function canvassHandler (parts: Parts): Handler<'canvass'> {
  const { book, bootstrap, catchUp, clock, seats } = parts
  return async ({ chart, departed = [], away = [], wide }, caller) => {
    const { peer, zones, believed } = takeChart(parts, chart, caller)
    if (peer != null) takeDepartures(parts, departed)
    for (const [zone, { roster, held }] of believed) {
      const isAhead = held === roster?.term && seats.map.values(zone).some(seat => seat.held !== held)
      if (peer != null && isAhead && seats.isOwner(roster)) catchUp.follow(peer, roster)
    }

    const heard = away.filter(({ position, agoMs }) => {
      const other = book.find(pointOf({ position }))
      return other?.state === 'up' && (other === book.self || elapsedMs(clock, other.heardAt) < agoMs)
    })
    const reply = {
      chart: seats.write(seats.chartOf(zones)),
      disk: book.self.disk ?? 0,
      departed: departuresOf(parts),
      heard: heard.map(({ position }) => position),
      known: wide === true && zones.length > 0 ? knownAround(parts, zones[0]) : undefined,
      blind: bootstrap.isMostlyUnmet || undefined
    }
    await seats.saved()
    return reply
  }
}

function knownAround (parts: Parts, zone: Zone): Contact[] {
  return serversAround(parts, zone)
    .filter(peer => peer.isKnown && !isLost(peer) && (peer.state === 'up' || mayHoldUnknown(parts, peer)))
    .map(contactOf)
}
