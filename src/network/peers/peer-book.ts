import { NETWORK } from '../../common/defaults.js'
import { sha256Hex } from '../../common/platform.js'
import { headOf } from '../../common/zone.js'
import { nearest, sharedBits } from '../routing/keyspace.js'
import { UNFOUNDED } from '../routing/stamp.js'
import type { Point } from '../routing/keyspace.js'
import type { Clock } from '../../common/clock.js'
import type { PeerId } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

export interface PeerName extends Point {
  id: PeerId
}

/**
 * `rumoured`: others have named it. `unproven`: the same in a network with an authority, but no member has.
 * `client`: it answers, but holds no replicas, is no member, or does not speak our protocol.
 */
export type PeerState = 'rumoured' | 'unproven' | 'up' | 'down' | 'client'

/**
 * How long it has not served. `lasting`: more than a moment. `overdue`: it has lost its place (`awayMs`).
 * `lost`: nobody waits for it any more (`doubtMs`), as nobody does for one that has left or been forgotten.
 */
export type Absence = 'none' | 'brief' | 'lasting' | 'overdue' | 'lost'

export interface Peer extends PeerName {
  state: PeerState
  /** When it entered that state. */
  since: number
  addresses: Multiaddr[]
  /** Whether it has ever been up, in this run or an earlier one. */
  isKnown: boolean
  heardAt: number
  probedAt: number
  /** Who named it, while it is a rumour. */
  namedBy?: Peer
  falseRumours: number

  absence: Absence
  awaySince: number
  /** When the last ping that it did not answer was sent. */
  missedAt: number
  /** Its machine turned the last dial away, so no answer is on its way. */
  isRefusing: boolean
  /** The last dial led only to a relay's limited connection. */
  isBehindLimit: boolean
  /** It has refused this node for not being a member. */
  isClosed: boolean
  /** One end has closed their connection as idle, and this node has asked nothing of it since. */
  isResting: boolean
  /** It has been up in this run or is on a roster, so it stays an owner for a while when it is away. */
  hasPlace: boolean

  // What it says of itself.
  /** Tells its store from any other that has had the same identity. Undefined until it has said. */
  disk?: number
  /** The oldest origin among its rosters. */
  origin: number
  /** It runs the first release, which has no rosters. */
  isReleased: boolean
  isLeaving: boolean
  /** It shows certificates, which need not be valid. */
  claimsMembership: boolean
  /** Undefined until it has said, and for a released peer. */
  terms?: Terms
}

/** The settings that all nodes of a network should share. */
export interface Terms {
  replicas: number
  /** The node was given that number, and did not take it from its peers or by default. */
  isGiven: boolean
  /** Those that are not at their defaults. */
  limits: Array<[name: string, value: number]>
}

interface Lists {
  up: Peer[]
  candidates: Peer[]
  heads?: Uint32Array
  near?: Peer[]
  staying?: Peer[]
  hasReleased?: boolean
  origin?: number
}

export function nameOf (id: PeerId): PeerName {
  const position = sha256Hex(id.toMultihash().bytes)
  return { id, position, head: headOf(position) }
}

export function pointOf ({ position }: { position: string }): Point {
  return { position, head: headOf(position) }
}

export function oldestOrigin (holders: Array<{ origin: number }>): number {
  const origins = holders.map(({ origin }) => origin).filter(origin => origin !== UNFOUNDED)
  return origins.length === 0 ? UNFOUNDED : Math.min(...origins)
}

function familiarityOf ({ state, isKnown }: Peer): number {
  if (state === 'up') return 3
  return isKnown ? 2 : Number(state === 'rumoured')
}

/** The peers that lookups and hints have revealed, and whether each lives: kad-dht keeps the dead. */
export class PeerBook {
  readonly self: Peer
  /** Called with the peer, this node included, whose state, absence or word of itself has changed. */
  readonly listeners = new Set<(peer: Peer) => void>()
  /** Changes whenever a replica set may have. */
  version = 0
  /** Counts the peers that were forgotten for lack of room. */
  evictions = 0
  /** When each of the last peers to leave or be forgotten did, by position, oldest first. */
  readonly departures = new Map<string, number>()
  /** The positions of the peers that are never to serve again. */
  readonly expelled = new Set<string>()
  private readonly peers = new Map<string, Peer>()
  private cached?: Lists

  /** `replicas` is the number that this node works with. It changes only through `setReplicas`. */
  constructor (self: PeerId, private readonly clock: Clock, public replicas: number) {
    this.self = this.newPeer(nameOf(self), 'client')
  }

  /** Every other peer. */
  all (): IterableIterator<Peer> {
    return this.peers.values()
  }

  find ({ position }: Point): Peer | undefined {
    return position === this.self.position ? this.self : this.peers.get(position)
  }

  /** The servers that answer, this node included when it is one. */
  get up (): Peer[] {
    return this.lists().up
  }

  /** Their heads, in ascending order. */
  get sortedHeads (): Uint32Array {
    return this.lists().heads ??= Uint32Array.from(this.up, ({ head }) => head).sort()
  }

  /** The servers that answer, and the ones not tried yet. */
  get candidates (): Peer[] {
    return this.lists().candidates
  }

  /** The candidates that are not leaving, unless all are. */
  get staying (): Peer[] {
    const staying = this.lists().staying ??= this.candidates.filter(({ isLeaving }) => !isLeaving)
    return staying.length > 0 ? staying : this.candidates
  }

  /** The other candidates that lie nearest to this node, nearest first. */
  get nearCandidates (): Peer[] {
    const { self } = this
    return this.lists().near ??= nearest(self, this.candidates.filter(peer => peer !== self), NETWORK.maxNeighbours)
  }

  /** Whether this node holds replicas. */
  get isServer (): boolean {
    return this.self.state === 'up'
  }

  /** The peers that have ever been up, in this run or an earlier one. */
  get known (): Peer[] {
    return [...this.peers.values()].filter(({ isKnown }) => isKnown)
  }

  get othersUp (): number {
    return this.up.length - Number(this.isServer)
  }

  get hasReleased (): boolean {
    return this.lists().hasReleased ??= this.known.some(({ isReleased }) => isReleased)
  }

  /** When the network was founded, by the word of this node and of the servers that may still be there. */
  get origin (): number {
    return this.lists().origin ??= oldestOrigin([this.self, ...this.known].filter(({ absence }) => absence !== 'lost'))
  }

  /** Adds a rumour, unless the peer is in the book. */
  add (name: PeerName, namedBy?: Peer, state: 'rumoured' | 'unproven' = 'rumoured'): Peer {
    let peer = this.find(name)
    if (peer == null) {
      if (this.peers.size >= NETWORK.maxKnownPeers) this.evict()
      peer = this.newPeer(name, this.expelled.has(name.position) ? 'client' : state, namedBy)
      if (this.isGone(peer)) peer.absence = 'lost'
      this.peers.set(peer.position, peer)
      this.changed()
    }
    return peer
  }

  /** For a peer that a server has named. */
  noteVouchedFor (peer: Peer): void {
    if (peer.state === 'unproven') this.setState(peer, 'rumoured')
  }

  setState (peer: Peer, state: PeerState): void {
    if (peer.state === state || this.find(peer) !== peer) return
    if (state !== 'up' && peer.namedBy != null) peer.namedBy.falseRumours++
    peer.namedBy = undefined
    peer.state = state
    peer.since = this.clock.now()
    if (state === 'up') {
      Object.assign(peer, { isKnown: true, hasPlace: true, isRefusing: false, isBehindLimit: false, absence: 'none' })
      this.departures.delete(peer.position)
    } else if (state !== 'rumoured' && peer.absence === 'none' && peer !== this.self) {
      peer.absence = 'brief'
      peer.awaySince = peer.since
    }
    this.announce(peer)
  }

  setReplicas (replicas: number): void {
    this.replicas = replicas
    this.announce(this.self)
  }

  /** Changes what is known of a peer, and tells the listeners if any of it is news. */
  update (peer: Peer, changes: Partial<Peer>): void {
    const isNews = Object.entries(changes).some(([name, value]) => peer[name as keyof Peer] !== value)
    if (!isNews) return
    Object.assign(peer, changes)
    this.announce(peer)
  }

  /** The peer has left, or an operator has said that it will not return. It is no longer missed or waited for. */
  noteDeparture ({ position }: Pick<Point, 'position'>, at = this.clock.now()): void {
    if (position === this.self.position || this.departures.has(position)) return
    this.departures.set(position, at)
    const [oldest] = this.departures.keys()
    if (this.departures.size > NETWORK.rememberedDepartures) this.departures.delete(oldest)
    const peer = this.peers.get(position)
    if (peer != null) this.update(peer, { isKnown: false, hasPlace: false, absence: 'lost' })
  }

  /** Like a departure, but for good. */
  expel (point: Point): void {
    this.expelled.add(point.position)
    const peer = this.peers.get(point.position)
    if (peer == null) return
    Object.assign(peer, { absence: 'lost', state: 'client', since: this.clock.now() })
    // One that this node has never seen serve may have been its only way in, and does not leave it alone by going.
    if (peer.isKnown) this.noteDeparture(peer)
    Object.assign(peer, { isKnown: false, hasPlace: false })
    this.announce(peer)
  }

  /** Whether it has left, been forgotten or been expelled. */
  isGone ({ position }: Pick<Point, 'position'>): boolean {
    return this.departures.has(position) || this.expelled.has(position)
  }

  forget (peer: Peer): void {
    this.peers.delete(peer.position)
    this.changed()
  }

  /** Those to keep in touch with: the nearest, and the rest of the smallest subtree that can fill a replica set. */
  neighbours (): Peer[] {
    const { nearCandidates: others, replicas } = this
    const depth = others.length < replicas ? 0 : sharedBits(this.self, others[replicas - 1])
    return others.filter((peer, index) => index < NETWORK.bucketSize || sharedBits(this.self, peer) >= depth)
  }

  /** Node 20 gives an object that begins with a spread a shape of its own, which would slow every scan of the book. */
  private newPeer ({ id, position, head }: PeerName, state: PeerState, namedBy?: Peer): Peer {
    return {
      id,
      position,
      head,
      state,
      since: this.clock.now(),
      addresses: [],
      isKnown: false,
      heardAt: 0,
      probedAt: 0,
      namedBy,
      falseRumours: 0,
      absence: 'none',
      awaySince: 0,
      missedAt: 0,
      isRefusing: false,
      isBehindLimit: false,
      isClosed: false,
      isResting: false,
      hasPlace: false,
      disk: undefined,
      origin: UNFOUNDED,
      isReleased: false,
      isLeaving: false,
      claimsMembership: false,
      terms: undefined
    }
  }

  /** Drops an eighth at once: the less familiar first, and the far before the near. */
  private evict (): void {
    const nearness = (peer: Peer): number => sharedBits(this.self, peer)
    const leastWorthFirst = [...this.peers.values()]
      .sort((a, b) => familiarityOf(a) - familiarityOf(b) || nearness(a) - nearness(b))
    for (const peer of leastWorthFirst.slice(0, NETWORK.maxKnownPeers / 8)) this.forget(peer)
    this.evictions++
  }

  private announce (peer: Peer): void {
    this.changed()
    for (const listener of this.listeners) listener(peer)
  }

  private changed (): void {
    this.version++
    this.cached = undefined
  }

  private lists (): Lists {
    if (this.cached == null) {
      const everyone = [this.self, ...this.peers.values()]
      const candidates = everyone.filter(({ state }) => state === 'up' || state === 'rumoured')
      this.cached = { candidates, up: candidates.filter(({ state }) => state === 'up') }
    }
    return this.cached
  }
}
