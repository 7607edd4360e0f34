import type { Reservations } from './reservations.js'
import type { Handler } from '../../network/wire/dispatcher.js'

/** Ends the caller's lock on a slot. */
export function releaseHandler (reservations: Reservations): Handler<'release'> {
  return ({ slot, token }, { peer }, { position }) => {
    reservations.release({ position, slot }, token, peer)
    return {}
  }
}
