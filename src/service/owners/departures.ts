// Word of the peers that will not return, which spreads with each canvass.
import { elapsedMs } from '../../common/clock.js'
import { pointOf } from '../../network/peers/peer-book.js'
import type { Uses } from '../shared.js'

type Departures = Array<{ position: string, agoMs: number }>

/** After `doubtMs` nobody waits for such a peer anyway. */
export function departuresOf ({ book, clock, limits }: Uses<'book' | 'clock' | 'limits'>): Departures {
  const departures = [...book.departures].map(([position, at]) => ({ position, agoMs: elapsedMs(clock, at) }))
  return departures.filter(({ agoMs }) => agoMs < limits.doubtMs)
}

/** It is believed only of a peer that this node has not heard from since. */
export function takeDepartures ({ book, clock }: Uses<'book' | 'clock'>, departures: Departures): void {
  for (const { position, agoMs } of departures) {
    const peer = book.find(pointOf({ position }))
    const at = clock.now() - agoMs
    if (peer == null || (peer.state !== 'up' && peer.heardAt <= at)) book.noteDeparture({ position }, at)
  }
}
