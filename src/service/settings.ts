import { systemClock } from '../common/clock.js'
import { DEFAULT_NETWORK, DEFAULT_TIMEOUT_MS, MAX_REPLICAS } from '../common/defaults.js'
import { DrsError, quote } from '../common/errors.js'
import { withInherited } from '../common/inherited-options.js'
import { DEFAULT_LIMITS } from '../common/limits.js'
import { checkFlags, checkNetworkName } from '../common/options.js'
import { warnOnce } from '../common/warn.js'
import { parseAddress } from '../network/peers/contacts.js'
import { Verifier } from '../record/verifier.js'
import { checkDrandUrl } from './write/beacon.js'
import { membersOf } from './members/settings.js'
import { checkTimeout } from './operation.js'
import { Policy } from './policy.js'
import type { DrsInit } from './interface.js'
import type { Clock } from '../common/clock.js'
import type { GateInit } from '../network/members/gate.js'
import type { Multiaddr } from '@multiformats/multiaddr'

export interface Settings extends Omit<DrsInit, 'bootstrap'> {
  network: string
  timeoutMs: number
  bootstrap: Multiaddr[]
  clock: Clock
  verifier: Verifier
  policy: Policy
  members: GateInit
}

const OPTIONS: Record<keyof DrsInit, true> = {
  network: true,
  replicas: true,
  datastore: true,
  bootstrap: true,
  client: true,
  dht: true,
  accept: true,
  allowSigners: true,
  authority: true,
  certificate: true,
  membersOnly: true,
  stores: true,
  keys: true,
  drandUrl: true,
  drandChain: true,
  schemes: true,
  limits: true,
  repair: true,
  timeoutMs: true,
  clock: true
}

export const SERVICE_OPTIONS = Object.keys(OPTIONS)

const invalid = (message: string): DrsError => new DrsError('ERR_INVALID_ARGUMENT', message)

export function isOptionOfService (name: string): boolean {
  return Object.hasOwn(OPTIONS, name)
}

function checkClock (clock: Clock): void {
  if (typeof clock.now !== 'function' || !Number.isFinite(clock.now())) {
    throw invalid("A clock's now() must return milliseconds since 1970, as Date.now() does")
  }
  const cancel: unknown = clock.after?.(1, () => {})
  if (typeof cancel !== 'function') throw invalid("A clock's after() must return a function that cancels the call")
  cancel()
}

/** Where no stranger can write, there is nobody to keep room from, and one importer or gateway may bring everything. */
export function forPrivateNetwork (init: DrsInit): DrsInit {
  const limits = withInherited(init.limits ?? {}, Object.keys(DEFAULT_LIMITS))
  return { ...init, limits: { ...limits, maxPeerShare: limits.maxPeerShare ?? 1 } }
}

/** Fills in the defaults, and refuses what is misspelt or senseless before anything has started. */
export function resolveSettings (init: DrsInit, otherOptions: string[] = []): Settings {
  const { network = DEFAULT_NETWORK, replicas, timeoutMs = DEFAULT_TIMEOUT_MS } = init
  const { bootstrap = [], clock = systemClock } = init
  const unknown = Object.keys(init).find(name => !isOptionOfService(name))
  if (unknown != null) {
    const known = [...otherOptions, ...SERVICE_OPTIONS]
    throw invalid(`There is no option ${quote(unknown)}; use one of ${known.join(', ')}`)
  }
  checkNetworkName(network)
  if (replicas !== undefined && (!Number.isInteger(replicas) || replicas < 1 || replicas > MAX_REPLICAS)) {
    throw invalid(`Set replicas to a whole number from 1 to ${MAX_REPLICAS}`)
  }
  if (!Array.isArray(bootstrap)) throw invalid('Give bootstrap as a list of multiaddrs')
  checkFlags(init, 'client', 'repair')
  if (init.allowSigners?.length === 0) warnOnce('allowSigners is empty, so this node takes and shows no record')
  checkClock(clock)
  checkTimeout(timeoutMs)
  if (init.drandUrl != null) checkDrandUrl(init.drandUrl)
  const members = membersOf(init, network)
  const verifier = new Verifier(init.allowSigners == null && !members.isClosed ? init : forPrivateNetwork(init))
  const policy = new Policy(init, verifier, clock)
  const addresses = bootstrap.map(parseAddress)
  return { ...init, network, replicas, timeoutMs, bootstrap: addresses, clock, verifier, policy, members }
}
