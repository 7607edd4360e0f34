import type { Handler } from '../../network/wire/dispatcher.js'
import type { Subscriptions } from '../watch/subscriptions.js'

/** Ends the caller's subscription to a key. */
export function unwatchHandler (subscriptions: Subscriptions): Handler<'unwatch'> {
  return (_request, caller, { position }) => {
    subscriptions.unsubscribe(caller, position)
    return {}
  }
}
