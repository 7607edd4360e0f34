import type { Counters } from './interface.js'
import type { Policy } from './policy.js'
import type { Clock } from '../common/clock.js'
import type { Limits } from '../common/defaults.js'
import type { Network } from '../network/network.js'
import type { Verifier } from '../record/verifier.js'
import type { LocalStore } from '../store/local-store.js'
import type { Logger } from '@libp2p/interface'

/** What the parts of the service share, for one run of the node. */
export interface Context {
  store: LocalStore
  network: Network
  verifier: Verifier
  policy: Policy
  limits: Limits
  replicas: number
  /** Whether this node copies records that no writer is waiting for. */
  repairs: boolean
  timeoutMs: number
  clock: Clock
  counters: Counters
  log: Logger
  /** Aborts when the node stops. */
  signal: AbortSignal
  /** For failures of background work, which nobody waits for. */
  onError(error: unknown): void
}
