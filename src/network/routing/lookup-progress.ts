import { NETWORK } from '../../common/defaults.js'
import { addAddresses } from '../peers/contacts.js'
import { nameOf } from '../peers/peer-book.js'
import { nearest, sharedBits } from './keyspace.js'
import type { Point } from './keyspace.js'
import type { Peer } from '../peers/peer-book.js'
import type { Uses } from '../shared.js'
import type { PeerInfo } from '@libp2p/interface'

/** What one lookup has revealed so far. */
export class LookupProgress {
  /** The longest chain of referrals that led to an answer. */
  hops = 0
  private readonly seen = new Map<Peer, { hops: number, hasAnswered: boolean }>()
  private readonly failed = new Set<Peer>()

  constructor (private readonly parts: Uses<'book'>, private readonly target: Point) {}

  noteFailure (peer: Peer): void {
    this.failed.add(peer)
  }

  noteAnswer (from: Peer, closer: PeerInfo[]): void {
    const { book } = this.parts
    const hops = this.seen.get(from)?.hops ?? 1
    this.hops = Math.max(this.hops, hops)
    this.seen.set(from, { hops, hasAnswered: true })
    for (const { id, multiaddrs } of closer.slice(0, 2 * NETWORK.bucketSize)) {
      const peer = book.add(nameOf(id))
      if (peer === book.self || this.seen.has(peer)) continue
      book.noteVouchedFor(peer)
      addAddresses(peer, multiaddrs)
      this.seen.set(peer, { hops: hops + 1, hasAnswered: false })
    }
  }

  /** Whether each of the nearest replicas has answered, and so has had the chance to name a nearer one. */
  hasConverged (): boolean {
    const alive = [...this.seen.keys()].filter(peer => peer.state !== 'down' && !this.failed.has(peer))
    const set = nearest(this.target, alive, this.parts.book.replicas)
    return set.length > 0 && set.every(peer => this.seen.get(peer)?.hasAnswered)
  }

  /** The depth of the subtree around the key that lies wholly within the peers found. Undefined if none answered. */
  regionBits (): number | undefined {
    if (this.hops === 0) return undefined
    const found = nearest(this.target, this.seen.keys(), NETWORK.bucketSize)
    const isWholeNetwork = found.length < NETWORK.bucketSize
    return isWholeNetwork ? 0 : sharedBits(this.target, found[found.length - 1]) + 1
  }
}
