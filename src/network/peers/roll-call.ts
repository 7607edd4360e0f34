import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { absenceOf, isAway } from './absence.js'
import type { Peer, PeerBook } from './peer-book.js'
import type { Pings } from './pings.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'clock' | 'limits' | 'transport'> {
  pings: Pings
}

// A client has no replicas to share, and needs only a way in.
export const CLIENT_NEIGHBOURS = 2

export function pingedNeighbours (book: PeerBook): Peer[] {
  return book.neighbours().slice(0, book.isServer ? undefined : CLIENT_NEIGHBOURS)
}

function retryIntervalMs (absenceMs: number): number {
  if (absenceMs > NETWORK.longAbsenceMs) return 10 * NETWORK.maxRetryMs
  return Math.min(Math.max(absenceMs / 2, NETWORK.minRetryMs), NETWORK.maxRetryMs)
}

/** Keeps the book true: pings the peers that are due, times the absences, and forgets those past hope. */
export class RollCall {
  constructor (private readonly parts: Parts) {}

  /** One round of upkeep. */
  run (): void {
    this.pingNeighbours()
    const now = this.parts.clock.now()
    for (const peer of this.parts.book.all()) {
      // After the clock was set back, it would seem to have been heard since whatever happens next.
      peer.heardAt = Math.min(peer.heardAt, now)
      peer.falseRumours = Math.max(0, peer.falseRumours - 1)
      if (peer.state !== 'up') this.reviewAbsent(peer)
    }
    this.pingStalest()
  }

  /** A connection may also be pruned without notice, so the peer is asked before it counts as gone. */
  onDisconnected (peer: Peer): void {
    const { book, pings } = this.parts
    if (peer.state !== 'up') return
    const isNeighbour = book.neighbours().includes(peer)
    if (this.isLeftAlone(peer, isNeighbour)) return
    if (isNeighbour || this.hasSpareConnections()) void pings.ping(peer)
  }

  private pingNeighbours (): void {
    const { book, pings } = this.parts
    for (const peer of pingedNeighbours(book)) {
      if (peer.state === 'rumoured') void pings.ping(peer)
      else if (!this.isLeftAlone(peer, true)) pings.checkOn(peer)
    }
  }

  private reviewAbsent (peer: Peer): void {
    const { book, clock, pings } = this.parts
    if (isAway(peer) && peer.isKnown) this.noteAbsence(peer)
    const absenceMs = elapsedMs(clock, peer.since)
    // A server that has turned client says so when it serves again, but that one message can be lost.
    // One that shuts this node out is the way back in, however late the certificate is renewed.
    const mayServeAgain = peer.state === 'client' && (peer.absence !== 'lost' || peer.isClosed)
    const isMissed = peer.isKnown && (peer.state === 'down' || mayServeAgain)
    const mayReturn = absenceMs < NETWORK.forgetPeerMs || book.othersUp === 0
    if (isMissed && mayReturn) {
      // Trying those who have gone is how the sides of a partition find each other.
      const isDue = elapsedMs(clock, peer.probedAt) >= retryIntervalMs(absenceMs)
      if (isDue && pings.underWay < NETWORK.maxNeighbours / 2) void pings.ping(peer)
      return
    }
    const memoryMs = peer.state === 'rumoured' ? NETWORK.regionLifeMs : NETWORK.forgetRumourMs
    if (absenceMs > memoryMs) book.forget(peer)
  }

  private noteAbsence (peer: Peer): void {
    const absence = absenceOf(peer, this.parts)
    if (absence !== peer.absence) this.parts.book.update(peer, { absence })
  }

  /** Far peers are not pinged as neighbours are, so one a round is, once it has been silent for long. */
  private pingStalest (): void {
    const { book, clock, pings } = this.parts
    let stalest: Peer | undefined
    for (const peer of book.up) {
      const isStale = peer !== book.self && elapsedMs(clock, peer.heardAt) > NETWORK.regionFreshMs
      if (isStale && peer.heardAt < (stalest?.heardAt ?? Infinity) && !this.isLeftAlone(peer, false)) stalest = peer
    }
    if (stalest != null && this.hasSpareConnections()) void pings.ping(stalest)
  }

  /** A connection that was closed as idle stays closed until there is a call to make, unless replicas depend on it. */
  private isLeftAlone (peer: Peer, isNeighbour: boolean): boolean {
    const { book, transport } = this.parts
    return peer.isResting && !(isNeighbour && book.isServer) && !transport.isConnectedTo(peer.id)
  }

  private hasSpareConnections (): boolean {
    const { transport } = this.parts
    return transport.connectionCount() < Math.min(NETWORK.spareConnections, transport.connectionLimit() / 2)
  }
}
