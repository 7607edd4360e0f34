// What a node says of its own membership. A status costs more than a heartbeat, so callers share one for a moment.
import { elapsedMs } from '../common/clock.js'
import { DISCOVERY } from '../common/defaults.js'
import type { Clock } from '../common/clock.js'

interface HasStatus<Status> {
  status(): Status | Promise<Status>
}

const latest = new WeakMap<object, { at: number, status: Promise<unknown> }>()

export async function recentStatusOf<Status> (store: HasStatus<Status>, clock: Clock): Promise<Status> {
  let known = latest.get(store)
  if (known == null || elapsedMs(clock, known.at) >= DISCOVERY.statusSharedMs) {
    known = { at: clock.now(), status: Promise.resolve(store.status()) }
    latest.set(store, known)
  }
  return known.status as Promise<Status>
}
