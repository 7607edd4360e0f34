import type { Health } from './health.js'
import type { Counters } from './interface.js'
import type { Operations } from './operation.js'
import type { Policy } from './policy.js'
import type { Clock } from '../common/clock.js'
import type { Limits } from '../common/limits.js'
import type { Pressure } from '../common/pressure.js'
import type { Randomness } from '../common/random.js'
import type { Gate } from '../network/members/gate.js'
import type { Notices } from '../network/members/notices.js'
import type { Accord } from '../network/peers/accord.js'
import type { Bootstrap } from '../network/peers/bootstrap.js'
import type { Attendance } from '../network/peers/attendance.js'
import type { Offenders } from '../network/peers/offenders.js'
import type { Pauses } from '../network/peers/pauses.js'
import type { PeerBook } from '../network/peers/peer-book.js'
import type { PeerClocks } from '../network/peers/peer-clocks.js'
import type { Pings } from '../network/peers/pings.js'
import type { Role } from '../network/peers/role.js'
import type { Twin } from '../network/peers/twin.js'
import type { Owners } from '../network/routing/owners.js'
import type { Router } from '../network/routing/router.js'
import type { Channels } from '../network/wire/channels.js'
import type { Verifier } from '../record/verifier.js'
import type { Committer } from '../store/committer.js'
import type { LocalStore } from '../store/local-store.js'
import type { ZoneDigests } from '../store/zone-digests.js'
import type { Logger, PrivateKey } from '@libp2p/interface'

export interface Shared {
  store: LocalStore
  committer: Committer
  digests: ZoneDigests

  accord: Accord
  book: PeerBook
  bootstrap: Bootstrap
  channels: Channels
  gate: Gate
  attendance: Attendance
  notices: Notices
  offenders: Offenders
  owners: Owners
  pauses: Pauses
  peerClocks: PeerClocks
  pings: Pings
  role: Role
  router: Router
  twin: Twin

  verifier: Verifier
  policy: Policy
  limits: Limits
  /** Whether this node copies records that no writer is waiting for. */
  repairs: boolean
  /** The node's own key, and those of the `keys` option. */
  ownKeys(): Promise<PrivateKey[]>

  health: Health
  operations: Operations
  clock: Clock
  random: Randomness
  pressure: Pressure
  counters: Counters
  log: Logger
  /** Aborts when the node stops. */
  signal: AbortSignal
  /** For failures of background work, which nobody waits for. */
  onError(error: unknown): void
}

/** Of what the service shares for one run of the node, the things that one part uses. */
export type Uses<Names extends keyof Shared> = Pick<Shared, Names>
