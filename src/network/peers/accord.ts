import { DEFAULT_REPLICAS, NETWORK } from '../../common/defaults.js'
import { DEFAULT_LIMITS } from '../../common/limits.js'
import { nearest } from '../routing/keyspace.js'
import { isLost } from './absence.js'
import type { Peer } from './peer-book.js'
import type { Pings } from './pings.js'
import type { Limits } from '../../common/limits.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'limits' | 'signal'> {
  pings: Pings
}

/** The servers that have one number of replicas. */
interface Camp {
  replicas: number
  voices: number
  /** Some of them were given it. */
  isGiven: boolean
}

export interface Difference {
  setting: 'replicas' | keyof Limits
  own: number
  theirs: number
  /** How many of the nearest servers have that. */
  servers: number
}

// Those that decide which records a node takes, and who owns them. The rest are each node's own affair.
const SHARED_LIMITS = [
  'maxValueBytes',
  'maxValueDepth',
  'maxKeyBytes',
  'maxIdBytes',
  'maxFrameBytes',
  'maxSlotsPerKey',
  'maxSlotsPerSigner',
  'leaseMs',
  'awayMs',
  'doubtMs'
] as const

/** A tie goes to a number that somebody chose, and then to the safer one. */
function strongerFirst (a: Camp, b: Camp): number {
  const isChosen = ({ replicas }: Camp): number => Number(replicas !== DEFAULT_REPLICAS)
  return b.voices - a.voices || Number(b.isGiven) - Number(a.isGiven) || isChosen(b) - isChosen(a) ||
    b.replicas - a.replicas
}

/**
 * Compares this node's settings with the nearest servers'. It works with the number of replicas that most of them
 * have, whatever it was given, or two camps would keep undoing each other's rosters.
 */
export class Accord {
  /** A number that at least as many servers have as have the one that this node was given. */
  rival?: number
  private voters = { version: -1, peers: [] as Peer[] }

  constructor (private readonly parts: Parts, readonly given: number | undefined) {
    this.state()
    parts.pings.listeners.add({ onTerms: () => this.review() })
  }

  /** Takes up the number from the last run, before any peer has been heard. */
  recall (replicas: number): void {
    if (this.given == null) this.adopt(replicas)
  }

  review (): void {
    const { book, pings } = this.parts
    const servers = this.nearestServers()
    const [first, second] = this.camps(book.isServer ? [book.self, ...servers] : servers)
    const other = first?.replicas === this.given ? second : first
    const isRival = other != null && (other === first || (other.voices === first.voices && other.isGiven))
    // Those that have not been heard since this node started may well outnumber those that have.
    const isDecided = first != null && 2 * first.voices >= servers.length + Number(book.isServer)
    this.rival = this.given != null && isDecided && isRival ? other.replicas : undefined
    if (isDecided) this.adopt(first.replicas)
    // One that is seldom asked anything may have been restarted with another number since.
    if (second == null) return
    for (const peer of servers.filter(({ state, isResting }) => state === 'up' && !isResting)) pings.checkOn(peer)
  }

  differences (): Difference[] {
    const { book, limits } = this.parts
    const found = new Map<string, Difference>()
    const compare = (setting: Difference['setting'], own: number, theirs: number): void => {
      if (own === theirs) return
      const servers = (found.get(setting + theirs)?.servers ?? 0) + 1
      found.set(setting + theirs, { setting, own, theirs, servers })
    }
    for (const { state, terms } of this.nearestServers()) {
      if (terms == null || state !== 'up') continue
      compare('replicas', this.given ?? book.replicas, terms.replicas)
      const told = new Map(terms.limits)
      for (const name of SHARED_LIMITS) compare(name, limits[name], told.get(name) ?? DEFAULT_LIMITS[name])
    }
    return [...found.values()]
  }

  /** With those that are away, so that a partition changes no number. */
  private nearestServers (): Peer[] {
    const { book } = this.parts
    if (this.voters.version !== book.version) {
      const servers = book.known.filter(peer => !peer.isReleased && !isLost(peer) && peer.state !== 'client')
      this.voters = { version: book.version, peers: nearest(book.self, servers, NETWORK.bucketSize) }
    }
    return this.voters.peers
  }

  private camps (servers: Peer[]): Camp[] {
    const camps = new Map<number, Camp>()
    for (const { terms } of servers) {
      if (terms == null) continue
      const { voices = 0, isGiven = false } = camps.get(terms.replicas) ?? {}
      camps.set(terms.replicas, { replicas: terms.replicas, voices: voices + 1, isGiven: isGiven || terms.isGiven })
    }
    return [...camps.values()].sort(strongerFirst)
  }

  private adopt (replicas: number): void {
    const { book, pings, signal } = this.parts
    if (replicas === book.replicas) return
    book.setReplicas(replicas)
    this.state()
    if (this.given == null && book.isServer && !signal.aborted) void pings.tellConnected()
  }

  /** A node that was given a number goes on telling that, so that it wins once most have been given it. */
  private state (): void {
    const { book, limits } = this.parts
    const unusual = SHARED_LIMITS.filter(name => limits[name] !== DEFAULT_LIMITS[name])
    book.self.terms = {
      replicas: this.given ?? book.replicas,
      isGiven: this.given != null,
      limits: unusual.map(name => [name, limits[name]])
    }
  }
}
