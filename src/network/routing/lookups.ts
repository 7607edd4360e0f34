import PQueue from 'p-queue'
import { NETWORK } from '../../common/defaults.js'
import { unlessAborted, withTimeout } from '../../common/tasks.js'
import { TokenBucket } from '../../common/token-bucket.js'
import { nameOf } from '../peers/peer-book.js'
import { nearest, sharedBits } from './keyspace.js'
import { LookupProgress } from './lookup-progress.js'
import { Regions } from './regions.js'
import type { Guides } from './guides.js'
import type { Point } from './keyspace.js'
import type { LookupEvent } from '../libp2p/transport.js'
import type { Pings } from '../peers/pings.js'
import type { Uses } from '../shared.js'
import type { Channels } from '../wire/channels.js'

/** A place in the keyspace, with the bytes that hash to it: kad-dht takes keys unhashed. */
export interface Target extends Point {
  bytes: Uint8Array
}

/** `doubtful`: enough to go on with, since replies name any replicas that were missed, but worth a lookup later. */
export type Knowledge = 'sure' | 'doubtful' | 'none'

interface Parts extends Uses<'book' | 'clock' | 'counters' | 'gate' | 'log' | 'signal' | 'transport'> {
  channels: Channels
  guides: Guides
  pings: Pings
}

/** Asks kad-dht who is near a key, and remembers the regions that its answers cover. */
export class Lookups {
  /** With those that go on after their operation has. */
  running = 0
  private readonly regions: Regions
  private readonly queue = new PQueue({ concurrency: NETWORK.maxLookups })
  private readonly refreshes = new TokenBucket(0.2, 2)
  private evictionsSeen = 0

  constructor (private readonly parts: Parts) {
    this.regions = new Regions(parts.clock)
  }

  /** How far the book can be trusted for the key. */
  knowledgeOf (target: Target): Knowledge {
    const { book, transport } = this.parts
    // A region is known only while all of its peers are in the book.
    if (book.evictions !== this.evictionsSeen) this.regions.clear()
    this.evictionsSeen = book.evictions

    const ageMs = this.regions.ageMs(target)
    if (ageMs < NETWORK.regionLifeMs) return ageMs > NETWORK.regionFreshMs ? 'doubtful' : 'sure'
    const hasNobodyToAsk = book.othersUp === 0 && transport.connectionCount() === 0
    if (hasNobodyToAsk) return 'sure'
    return this.knowsNeighboursOf(target) ? 'doubtful' : 'none'
  }

  /** Resolves when the key's nearest peers are in the book, or when the lookup has stopped bringing news. */
  async locate (target: Target, signal?: AbortSignal): Promise<void> {
    const isLocated = (): boolean => signal?.aborted === true || this.knowledgeOf(target) !== 'none'
    await unlessAborted(this.queue.add(async () => {
      // A lookup ahead in the queue may have covered this key too.
      if (!isLocated()) await this.parts.guides.approach(target, isLocated)
      if (!isLocated()) await this.lookUp(target)
    }), signal)
  }

  /** After a hint, or an operation that went by doubtful knowledge. A client's guides tell it enough. */
  improve (target: Target): void {
    if (this.parts.guides.neighbourhoodBits == null) this.refresh(target)
  }

  /** Looks the key up again in the background, after a hint, a failure or time has cast doubt on its region. */
  refresh (target: Target): void {
    // A lookup opens a stream to each of some twenty peers, and hints lead to the replicas meanwhile.
    const restMs = this.parts.channels.strain.isWidespread ? NETWORK.regionFreshMs : NETWORK.regionRestMs
    if (this.regions.ageMs(target) < restMs || this.neighbourhoodBits() === 0) return
    if (this.running < NETWORK.maxLookups && this.refreshes.tryTake(this.parts.clock.now())) void this.lookUp(target)
  }

  /** The lookup goes on after this resolves, since one silent peer holds its end for seconds. */
  async lookUp (target: Target, onEnd?: (wasAnswered: boolean) => void): Promise<void> {
    const { clock, counters, log, signal: stopped, transport } = this.parts
    const progress = new LookupProgress(this.parts, target)
    const { promise, resolve } = Promise.withResolvers<void>()
    let cancelPatience: (() => void) | undefined
    let isSettled = false
    const settle = (): void => {
      cancelPatience?.()
      isSettled = true
      const bits = progress.regionBits()
      if (bits != null) this.regions.learn(target, bits)
      resolve()
    }
    const bePatient = (): void => {
      cancelPatience?.()
      cancelPatience = clock.after(this.patienceMs(), settle)
    }

    counters.lookups++
    this.running++
    bePatient()
    withTimeout(clock, NETWORK.lookupTimeoutMs, stopped, async signal => {
      for await (const event of transport.lookUp(target.bytes, signal)) {
        this.note(event, progress)
        if (event.type === 'asked' || isSettled) continue
        if (progress.hasConverged()) settle()
        else bePatient()
      }
    }).catch(error => log('a lookup ended early - %e', error)).finally(() => {
      this.running--
      counters.lookupHops += progress.hops
      settle()
      onEnd?.(progress.hops > 0)
    })
    return promise
  }

  private note (event: LookupEvent, progress: LookupProgress): void {
    const { book, counters, gate, pings } = this.parts
    if (event.type === 'asked') return void counters.lookupRequests++
    const from = gate.enter(nameOf(event.from))
    // One that is rumoured has been named by a member.
    const isBelieved = from.state === 'rumoured' || gate.admits(from)
    if (event.type === 'answered') return isBelieved ? progress.noteAnswer(from, event.closer) : undefined
    progress.noteFailure(from)
    if (from.state !== 'down' && from !== book.self) void pings.ping(from)
  }

  /** With nobody to fall back on, a longer wait is better than none. */
  private patienceMs (): number {
    const { book } = this.parts
    const hasFallback = book.candidates.some(peer => peer !== book.self)
    return hasFallback ? NETWORK.lookupPatienceMs : NETWORK.joinPatienceMs
  }

  /** Peers that lie as near to the key as a server's own neighbours do to it must know the key's true replica set. */
  private knowsNeighboursOf (target: Point): boolean {
    const { book } = this.parts
    const depth = this.neighbourhoodBits()
    if (depth == null) return false
    // A peer that is only rumoured is asked as well, and is no reason to hold the operation up with a lookup.
    const peers = book.isServer ? book.up : book.candidates
    return nearest(target, peers, book.replicas).every(peer => sharedBits(target, peer) >= depth)
  }

  /** The depth of the subtree that holds a server's nearest peers. At 0 its pings cover the keyspace already. */
  private neighbourhoodBits (): number | undefined {
    const { book, guides } = this.parts
    if (!book.isServer) return guides.neighbourhoodBits
    if (book.othersUp < NETWORK.bucketSize) return undefined
    return sharedBits(book.self, nearest(book.self, book.up, NETWORK.bucketSize + 1)[NETWORK.bucketSize])
  }
}
