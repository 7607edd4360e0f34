import PQueue from 'p-queue'
import { NETWORK } from '../../common/defaults.js'
import { unlessAborted, withTimeout } from '../../common/tasks.js'
import { TokenBucket } from '../../common/token-bucket.js'
import { addAddresses } from '../peers/contacts.js'
import { nearest, sharedBits } from './keyspace.js'
import { BUCKET_SIZE, nameOf } from '../peers/peer-book.js'
import { Regions } from './regions.js'
import type { NetworkContext } from '../context.js'
import type { Point } from './keyspace.js'
import type { Peer } from '../peers/peer-book.js'
import type { QueryEvent } from '@libp2p/kad-dht'

/** A place in the keyspace, with the bytes that hash to it: kad-dht takes keys unhashed. */
export interface Target extends Point {
  bytes: Uint8Array
}

/** `doubtful`: enough to go on with, since replies name the replicas that were missed, but worth a lookup afterwards. */
export type Knowledge = 'sure' | 'doubtful' | 'none'

/** Asks kad-dht who is near a key, and remembers the regions that its answers cover. */
export class Lookups {
  /** With those that go on after their operation has. */
  running = 0
  private readonly regions: Regions
  private readonly queue = new PQueue({ concurrency: NETWORK.maxLookups })
  private readonly refreshes = new TokenBucket(0.2, 2)
  private evictionsSeen = 0

  constructor (private readonly context: NetworkContext, private readonly onFailure: (peer: Peer) => void) {
    this.regions = new Regions(context.clock)
  }

  /** How far the book can be trusted for the key. */
  knowledgeOf (target: Target): Knowledge {
    const { book, components } = this.context
    if (book.evictions !== this.evictionsSeen) this.regions.clear()
    this.evictionsSeen = book.evictions
    const ageMs = this.regions.ageMs(target)
    if (ageMs < NETWORK.regionLifeMs) return ageMs > NETWORK.regionFreshMs ? 'doubtful' : 'sure'
    if (book.othersUp === 0 && components.connectionManager.getConnections().length === 0) return 'sure'
    return this.knowsNeighboursOf(target) ? 'doubtful' : 'none'
  }

  /** Resolves when the key's nearest peers are in the book, or when the lookup has stopped bringing news. */
  async locate (target: Target, signal?: AbortSignal): Promise<void> {
    await unlessAborted(this.queue.add(async () => {
      // A lookup ahead in the queue may have covered this key too.
      if (signal?.aborted !== true && this.knowledgeOf(target) === 'none') await this.lookUp(target)
    }), signal)
  }

  /** Looks the key up again in the background, after a hint, a failure or time has cast doubt on its region. */
  refresh (target: Target): void {
    if (this.running >= NETWORK.maxLookups || this.refreshes.waitMs(this.context.clock.now()) > 0) return
    this.refreshes.take()
    void this.lookUp(target)
  }

  /** Resolves with whether anyone answered. The lookup goes on after that, since one silent peer holds its end for seconds. */
  async lookUp (target: Target): Promise<boolean> {
    const { clock, counters, dht, log, signal: stopped } = this.context
    const progress = new Progress(this.context, target, this.onFailure)
    const { promise, resolve } = Promise.withResolvers<boolean>()
    let cancelPatience: (() => void) | undefined
    let isSettled = false
    const settle = (): void => {
      cancelPatience?.()
      isSettled = true
      const bits = progress.regionBits()
      if (bits != null) this.regions.learn(target, bits)
      resolve(bits != null)
    }
    const bePatient = (): void => {
      cancelPatience?.()
      // With nobody to fall back on, a longer wait is better than none.
      const hasFallback = this.context.book.candidates.some(peer => peer !== this.context.book.self)
      cancelPatience = clock.after(hasFallback ? NETWORK.lookupPatienceMs : NETWORK.joinPatienceMs, settle)
    }

    counters.lookups++
    this.running++
    bePatient()
    withTimeout(clock, NETWORK.lookupTimeoutMs, stopped, async signal => {
      for await (const event of dht.getClosestPeers(target.bytes, { signal })) {
        if (!progress.note(event) || isSettled) continue
        if (progress.hasConverged()) settle()
        else bePatient()
      }
    }).catch(error => log('a lookup ended early - %e', error)).finally(() => {
      this.running--
      counters.lookupHops += progress.hops
      settle()
    })
    return promise
  }

  /** Whether a replica set of live peers lies as near to the key as a server's own neighbours do to it, and so must know the true set. */
  private knowsNeighboursOf (target: Point): boolean {
    const { book, replicas } = this.context
    if (book.self.state !== 'up' || book.othersUp < BUCKET_SIZE) return false
    const edge = nearest(book.self, book.up, BUCKET_SIZE + 1)[BUCKET_SIZE]
    return nearest(target, book.candidates, replicas).every(peer => peer.state === 'up' && sharedBits(target, peer) >= sharedBits(book.self, edge))
  }
}

/** What one lookup has revealed so far. */
class Progress {
  hops = 0
  private readonly seen = new Map<Peer, { hops: number, hasAnswered: boolean }>()
  private readonly failed = new Set<Peer>()

  constructor (private readonly context: NetworkContext, private readonly target: Target, private readonly onFailure: (peer: Peer) => void) {}

  /** Returns whether the event was news. */
  note (event: QueryEvent): boolean {
    const { book, counters } = this.context
    if (event.name === 'SEND_QUERY') counters.lookupRequests++
    if (event.name !== 'PEER_RESPONSE' && event.name !== 'QUERY_ERROR') return false
    const from = book.add(nameOf(event.from))
    if (event.name === 'QUERY_ERROR') {
      this.failed.add(from)
      if (from.state !== 'down' && from !== book.self) this.onFailure(from)
      return true
    }
    const hops = this.seen.get(from)?.hops ?? 1
    this.hops = Math.max(this.hops, hops)
    this.seen.set(from, { hops, hasAnswered: true })
    for (const { id, multiaddrs } of event.closer.slice(0, 2 * BUCKET_SIZE)) {
      const peer = book.add(nameOf(id))
      if (peer === book.self || this.seen.has(peer)) continue
      addAddresses(peer, multiaddrs)
      this.seen.set(peer, { hops: hops + 1, hasAnswered: false })
    }
    return true
  }

  /** Whether each of the nearest replicas has answered, and so has had the chance to name a nearer one. */
  hasConverged (): boolean {
    const alive = [...this.seen.keys()].filter(peer => peer.state !== 'down' && !this.failed.has(peer))
    return alive.length > 0 && nearest(this.target, alive, this.context.replicas).every(peer => this.seen.get(peer)?.hasAnswered)
  }

  /** The depth of the subtree around the key that lies wholly within the peers found. Undefined if none answered. */
  regionBits (): number | undefined {
    if (this.hops === 0) return undefined
    const found = nearest(this.target, this.seen.keys(), BUCKET_SIZE)
    return found.length < BUCKET_SIZE ? 0 : sharedBits(this.target, found[BUCKET_SIZE - 1]) + 1
  }
}
