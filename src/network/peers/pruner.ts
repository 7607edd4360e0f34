import { cacheOf } from '../../common/cache.js'
import { elapsedMs } from '../../common/clock.js'
import { CONNECTIONS, NETWORK } from '../../common/defaults.js'
import { Routine, breathe } from '../../common/tasks.js'
import { readPush, writePush } from '../wire/requests.js'
import { nameOf } from './peer-book.js'
import { pingedNeighbours } from './roll-call.js'
import type { Peer } from './peer-book.js'
import type { Use } from './usage.js'
import type { Uses } from '../shared.js'
import type { Channels } from '../wire/channels.js'
import type { PeerId } from '@libp2p/interface'

interface Parts extends Uses<'book' | 'clock' | 'log' | 'signal' | 'transport' | 'usage'> {
  channels: Channels
}

/** Keeps room for newcomers under libp2p's limit, by closing the connections that have been idle for longest. */
export class Pruner {
  private readonly routine: Routine
  private readonly closing = new Set<Use>()
  private readonly closedAt = cacheOf<string, number>(NETWORK.maxKnownPeers)
  /** Those that dialled again as soon as they were closed. */
  private readonly returned = new WeakSet<Use>()
  private unsubscribe?: () => void
  private hasComplained = false

  constructor (private readonly parts: Parts) {
    const { channels, clock, log } = parts
    const onError = (error: unknown): void => log.error('closing idle connections failed - %e', error)
    this.routine = new Routine(clock, NETWORK.idleStreamMs, async () => this.makeRoom(), onError)
    channels.listeners.add({
      onPush: (peer, message) => {
        if (readPush('rest', message) != null) this.letRest(peer)
      }
    })
  }

  start (): void {
    const { transport, usage } = this.parts
    this.routine.start()
    this.unsubscribe = transport.subscribe({
      onConnected: id => this.onConnected(id),
      onDisconnected: id => usage.onDisconnected(nameOf(id))
    })
    for (const id of transport.connectedPeers()) this.onConnected(id)
  }

  async stop (): Promise<void> {
    this.unsubscribe?.()
    await this.routine.stop()
  }

  private onConnected (id: PeerId): void {
    const { clock, log, transport, usage } = this.parts
    const use = usage.onConnected(nameOf(id))
    const closedAt = this.closedAt.get(use.peer.position)
    if (closedAt != null && elapsedMs(clock, closedAt) < NETWORK.dialTimeoutMs) this.returned.add(use)
    if (this.excess() <= 0) return
    transport.shelter(id).catch(error => log('could not tag %p - %e', id, error))
    this.routine.soon()
  }

  /** Both ends of a connection that is closed as idle do this, so that neither dials again without need. */
  private letRest (peer: Peer): void {
    const { log, transport } = this.parts
    peer.isResting = true
    transport.forgoRedial(peer.id).catch(error => log('could not untag %p - %e', peer.id, error))
  }

  private excess (): number {
    const { transport } = this.parts
    const kept = Math.floor(transport.connectionLimit() * CONNECTIONS.keptShare)
    return transport.connectionCount() - this.closing.size - kept
  }

  private async makeRoom (): Promise<void> {
    const { signal, transport, usage } = this.parts
    let excess = this.excess()
    if (excess <= 0) return
    const neighbours = this.neighbours()
    for (const use of usage.leastRecentFirst()) {
      if (excess === 0 || signal.aborted) break
      if (this.closing.has(use) || neighbours.has(use.peer.position) || !this.isIdle(use)) continue
      if (await transport.isTagged(use.peer.id)) continue
      excess--
      // Not awaited, since a peer that has vanished is slow to close.
      void this.close(use)
    }
    this.routine.soon(CONNECTIONS.retryMs)
  }

  /** The positions of the peers that this node pings, and so would only dial again. */
  private neighbours (): Set<string> {
    const { book, log, transport } = this.parts
    const neighbours = pingedNeighbours(book)
    const leavesNoRoom = book.isServer && neighbours.length >= transport.connectionLimit()
    if (leavesNoRoom && !this.hasComplained) {
      log.error('%d neighbours leave no room for other peers; raise maxConnections', neighbours.length)
    }
    this.hasComplained = leavesNoRoom
    return new Set(neighbours.map(({ position }) => position))
  }

  private isIdle (use: Use): boolean {
    const { book, channels, clock, transport, usage } = this.parts
    if (elapsedMs(clock, use.usedAt) < this.graceMs(use)) return false
    if (use.underWay > 0 || use.caller?.hasWaiting === true || usage.hasWatches(use)) return false
    const peer = book.find(use.peer)
    return !(peer != null && channels.isBusy(peer)) && !transport.hasTraffic(use.peer.id)
  }

  private graceMs (use: Use): number {
    if (use.wasUsed) return CONNECTIONS.minIdleMs
    // A released node comes straight back to ping, so closing it again soon would only cost handshakes.
    const isClinging = this.returned.has(use) && use.caller != null
    return isClinging ? CONNECTIONS.clingingIdleMs : CONNECTIONS.firstUseMs
  }

  /** Never rejects. A request that crosses the closing is sent again by its channel, on a new connection. */
  private async close (use: Use): Promise<void> {
    const { book, clock, log, signal, transport } = this.parts
    this.closing.add(use)
    try {
      use.caller?.push(writePush('rest', {}))
      // The push is written at the end of this turn.
      await breathe()
      if (signal.aborted || !this.isIdle(use)) return
      const peer = book.find(use.peer)
      if (peer != null) this.letRest(peer)
      this.closedAt.set(use.peer.position, clock.now())
      await transport.disconnect(use.peer.id)
    } catch (error) {
      log('could not close the connection to %p - %e', use.peer.id, error)
    } finally {
      this.closing.delete(use)
    }
  }
}
