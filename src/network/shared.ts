import type { Transport } from './libp2p/transport.js'
import type { Gate } from './members/gate.js'
import type { Offenders } from './peers/offenders.js'
import type { PeerBook } from './peers/peer-book.js'
import type { Usage } from './peers/usage.js'
import type { Traffic } from './wire/frames.js'
import type { Clock } from '../common/clock.js'
import type { Limits } from '../common/limits.js'
import type { Pressure } from '../common/pressure.js'
import type { Randomness } from '../common/random.js'
import type { Logger } from '@libp2p/interface'

export interface NetworkCounters extends Traffic {
  lookups: number
  lookupRequests: number
  lookupHops: number
  requestsSent: number
  requestsServed: number
}

interface Shared {
  transport: Transport
  book: PeerBook
  gate: Gate
  offenders: Offenders
  usage: Usage
  limits: Limits
  clock: Clock
  random: Randomness
  pressure: Pressure
  log: Logger
  counters: NetworkCounters
  /** Aborts when the node stops. */
  signal: AbortSignal
}

/** Of what the network layer shares for one run of the node, the things that one part uses. */
export type Uses<Names extends keyof Shared> = Pick<Shared, Names>
