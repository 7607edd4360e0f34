import type { Clock } from '../common/clock.js'
import type { Datastore } from 'interface-datastore'

/** What the store shares with this package's other services on its node. It is no part of the public interface. */
export interface Hooks {
  clock: Clock
  network: string
  /** Where the records are kept. */
  datastore: Datastore
  /** libp2p stops all services at once. These are awaited first, so that they can still write. */
  beforeStop: Set<() => Promise<void>>
}
