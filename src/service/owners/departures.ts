// Word of the peers that will not return, which spreads with each canvass.
import { elapsedMs } from '../../common/clock.js'
import { isOverdue } from '../../network/peers/absence.js'
import { pointOf } from '../../network/peers/peer-book.js'
import { UNFOUNDED } from '../../network/routing/stamp.js'
import { isOn } from './pieces.js'
import type { OwnSeat, Seats } from './seats.js'
import type { Uses } from '../shared.js'

type Departures = Array<{ position: string, agoMs: number }>

/** After `doubtMs` nobody waits for such a peer anyway. */
export function departuresOf ({ book, clock, limits }: Uses<'book' | 'clock' | 'limits'>): Departures {
  const departures = [...book.departures].map(([position, at]) => ({ position, agoMs: elapsedMs(clock, at) }))
  return departures.filter(({ agoMs }) => agoMs < limits.doubtMs)
}

/** It is believed only of a peer that does not answer this node either, and has not been heard from since. */
export function takeDepartures (parts: Uses<'book' | 'clock' | 'pings'>, departures: Departures): void {
  const { book, clock, pings } = parts
  for (const { position, agoMs } of departures) {
    const peer = book.find(pointOf({ position }))
    const at = clock.now() - agoMs
    const noteIfGone = (): void => {
      if (peer == null || (peer.state !== 'up' && peer.heardAt <= at)) book.noteDeparture({ position }, at)
    }
    noteIfGone()
    // The word may have come before this node has missed the peer, and it may not come again.
    const isUntried = peer?.state === 'up' && peer !== book.self && peer.heardAt <= at
    if (isUntried) void pings.ping(peer).then(noteIfGone)
  }
}

/**
 * When its last live peer leaves, a server would count as cut off from those that died earlier. If the rosters have
 * given it every zone, those are owners of nothing, so it stops waiting for them and goes on alone.
 */
export function goOnAloneAfterLastGoodbye ({ book, seats }: Uses<'book'> & { seats: Seats }): void {
  const isOnlyMine = (seat: OwnSeat): boolean => {
    const { roster } = seat
    return roster?.size === 1 && roster.origin !== UNFOUNDED && isOn(roster, book.self) && seats.isCurrent(seat)
  }
  book.listeners.add(({ position, state }) => {
    const hasSaidGoodbye = state === 'client' && book.departures.has(position)
    if (!hasSaidGoodbye || !book.isServer || book.othersUp > 0) return
    const ownsAll = seats.map.entries().every(([, seat]) => isOnlyMine(seat))
    const missed = book.known
    if (ownsAll && missed.every(isOverdue)) missed.forEach(peer => book.noteDeparture(peer))
  })
}
