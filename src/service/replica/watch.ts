import type { Handler } from '../../network/wire/dispatcher.js'
import type { Subscriptions } from '../watch/subscriptions.js'

/** Subscribes the caller to a key's changes, or renews its subscription. */
export function watchHandler (subscriptions: Subscriptions): Handler<'watch'> {
  return (_request, caller, { position }) => ({ renewed: subscriptions.subscribe(caller, position) })
}
