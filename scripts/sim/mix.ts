// What a seed draws for itself: the size of the network, the kinds of fault, and the kinds of work.
import { MINUTE, SECOND } from './world/time.js'
import type { LinkQuality } from './world/links.js'
import type { Limits } from '../../dist/index.js'
import type { Random } from '../support/random.js'

const OF_LINKS = ['delay', 'reset', 'half-open', 'partition', 'one-way'] as const
const OF_MACHINES = ['pause', 'pause-many', 'slow-node', 'slow-disk', 'full-disk', 'clock-jump'] as const
const OF_LIVES = ['restart', 'crash', 'old-disk', 'empty-disk'] as const
const OF_SERVERS = ['join', 'scale-out', 'depart', 'replace'] as const
const OF_MEMBERS = ['expulsion', 'lapse', 'adoption'] as const

/** Faults that strike at a moment. faults.ts says what each does. */
export const STRIKES = [...OF_LINKS, ...OF_MACHINES, ...OF_LIVES, ...OF_SERVERS, ...OF_MEMBERS]

/** Faults that last for the whole run. */
const CONDITIONS = ['quota', 'clock-skew', 'bad-lookups', 'strangers'] as const
export const FAULTS = [...STRIKES, ...CONDITIONS, 'revoke'] as const
const CALLS = ['put', 'delete', 'conditional', 'keep-alive', 'get', 'query', 'watch', 'pin'] as const

export type Strike = typeof STRIKES[number]
export type Fault = typeof FAULTS[number]
export type Call = typeof CALLS[number]

/** All but wrong clocks, under which fewer checks apply. */
export const TOLERATED = FAULTS.filter(fault => !['clock-skew', 'clock-jump'].includes(fault))

/** A mix that has any of these has an authority. */
export const OF_AUTHORITY: Fault[] = [...OF_MEMBERS, 'strangers']

/** Each of these is drawn by itself, so that a seed without them is not changed by their being listed. */
const APART: Fault[] = ['revoke', ...OF_AUTHORITY]
const APART_CHANCE = 0.2

/** A stretch of work under faults. A calm follows each, in which the network must mend. */
export interface Storm {
  lengthMs: number
  strikes: number
}

export interface Mix {
  servers: number
  clients: number
  replicas: number
  limits: Partial<Limits>
  link: LinkQuality
  faults: Fault[]
  storms: Storm[]
  /** Each kind of call as often as its share of the work. */
  calls: Call[]
  callsPerSecond: number
  /** Further calls that go to cold keys as each fault begins. */
  callsAStrike: number
  /** Keys with several slots, that most calls go to. */
  hotKeys: number
  /** Keys with one slot, that are seldom touched, and so are left to repair. */
  coldKeys: number
  /** Nodes without certificates that surround the first hot key. */
  strangers?: number
  isMembersOnly?: boolean
  /** It has no authority, whatever its faults. */
  isOpen?: boolean
}

export interface MixOptions {
  /** The number of servers at the start. */
  nodes?: number
  /** The kinds of fault to draw from. */
  faults?: Fault[]
  /** Kinds that every mix has, whatever it draws. */
  with?: Fault[]
  /** Kinds that no mix has, whatever it draws. */
  without?: Fault[]
  /** Every mix has this many strangers. */
  strangers?: number
  /** Leaves the authority out, to show what strangers do then. */
  open?: boolean
}

/** A network beyond this size gets steady churn instead of a drawn mix. */
export const MAX_SERVERS = 40
/** From the end of the last fault until every key must be at full strength: about four rounds of repair. */
export const MEND_MS = 150 * SECOND
const SLOTS_A_HOT_KEY = 4
export const MAX_SKEW_MS = 4 * MINUTE
export const MAX_JUMP_MS = 10 * MINUTE
// What one of the workload's records counts for in a store.
export const RECORD_BYTES = 1_000
const CHURN_MS = 10 * MINUTE

export function drawMix (random: Random, options: MixOptions): Mix {
  const besides: Fault[] = options.strangers == null ? [] : ['strangers']
  const mix = drawNetwork(random, { ...options, with: [...options.with ?? [], ...besides] })
  if (mix.faults.includes('strangers')) mix.strangers = options.strangers ?? random.scaled(2, 24)
  if (options.open === true) mix.isOpen = true
  if (hasAuthority(mix)) mix.isMembersOnly = random.chance(0.25) && !mix.faults.includes('adoption')
  return mix
}

export function hasAuthority ({ faults, isOpen }: Mix): boolean {
  return isOpen !== true && faults.some(fault => OF_AUTHORITY.includes(fault))
}

function drawNetwork (random: Random, options: MixOptions): Mix {
  // Drawn even when it is given, so that --nodes changes nothing else.
  const drawnServers = random.scaled(1, MAX_SERVERS)
  const { nodes: servers = drawnServers, faults: named = FAULTS, without = [] } = options
  const allowed = named.filter(fault => !APART.includes(fault))
  const apart = APART.filter(kind => named.includes(kind))
    .filter(kind => allowed.length === 0 || random.fork(kind).chance(APART_CHANCE))
  const churn: Fault[] = [...options.faults ?? ['replace'], ...options.with ?? []]
  if (servers > MAX_SERVERS) return churnMix(random, servers, churn.filter(fault => !without.includes(fault)))

  const replicas = random.chance(0.25) ? 8 : random.scaled(1, 20)
  const [hotKeys, coldKeys] = [random.scaled(1, 4), random.scaled(8, 40)]
  const delayMs = random.scaled(1, 400) / 10
  // Few kinds at once reach further into each than all kinds do, so most runs have few.
  const drawn = random.some(allowed, random.chance(0.1) ? allowed.length : random.scaled(2, 6))
  const faults = [...drawn, ...apart, ...options.with ?? []].filter(fault => !without.includes(fault))
  const records = hotKeys * SLOTS_A_HOT_KEY + coldKeys
  return {
    servers,
    clients: random.below(4),
    replicas,
    limits: faults.includes('quota') ? smallLimits(random, records * Math.min(1, 2 * replicas / servers)) : {},
    link: { delayMs, jitterMs: delayMs * random.between(0, 2) },
    faults: FAULTS.filter(fault => faults.includes(fault)),
    storms: Array.from({ length: 1 + random.below(5) }, () => (
      { lengthMs: random.scaled(10, 60) * SECOND, strikes: random.scaled(1, 6) }
    )),
    calls: ['put', 'get', 'get', ...CALLS.flatMap(call => Array<Call>(random.below(3)).fill(call))],
    callsPerSecond: random.scaled(1, 4),
    callsAStrike: random.below(16),
    hotKeys,
    coldKeys
  }
}

/** Stores end up from half full to overfull. */
function smallLimits (random: Random, recordsEach: number): Partial<Limits> {
  return {
    maxStoreBytes: Math.ceil(Math.max(recordsEach, 8) * RECORD_BYTES / random.between(0.5, 1.1)),
    ...(random.chance(0.2) ? { maxSlotsPerKey: SLOTS_A_HOT_KEY - 1 } : {})
  }
}

/** The default settings and 50 ms round trips. A tenth of the servers is struck in ten minutes. */
function churnMix (random: Random, servers: number, faults: Fault[]): Mix {
  const [replicas, hotKeys, coldKeys] = [8, 4, 200]
  return {
    servers,
    clients: 3,
    replicas,
    limits: faults.includes('quota') ? smallLimits(random, 2 * coldKeys * replicas / servers) : {},
    link: { delayMs: 24, jitterMs: 2 },
    faults,
    storms: [{ lengthMs: CHURN_MS, strikes: Math.ceil(servers / 10) }],
    calls: ['put', 'put', 'delete', 'conditional', 'get', 'get', 'get', 'get', 'get', 'get'],
    callsPerSecond: 2,
    callsAStrike: 0,
    hotKeys,
    coldKeys
  }
}

/** How far a node's clock can be from the truth. */
export function clockErrorOf ({ faults }: Mix): number {
  return (faults.includes('clock-skew') ? MAX_SKEW_MS : 0) + (faults.includes('clock-jump') ? MAX_JUMP_MS : 0)
}

export function counted (count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

export function describeMix ({ servers, clients, replicas, limits, faults, strangers, isMembersOnly }: Mix): string {
  const sizes = [counted(servers, 'server'), counted(clients, 'client'), counted(replicas, 'replica')]
  if (strangers != null) sizes.push(counted(strangers, 'stranger'))
  if (isMembersOnly === true) sizes.push('members only')
  const quotas = Object.entries(limits).map(([name, value]) => `${name} ${value}`)
  return `${[...sizes, ...quotas].join(', ')}; faults: ${faults.join(', ') || 'none'}`
}
