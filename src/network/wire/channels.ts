import { NETWORK } from '../../common/defaults.js'
import { DrsError, hasCode } from '../../common/errors.js'
import { Routine, withTimeout } from '../../common/tasks.js'
import { Channel } from './channel.js'
import { encodeMessage } from './frames.js'
import { Refusal } from './message.js'
import { Outbox } from './outbox.js'
import type { EncodedRequest } from './channel.js'
import type { NetworkContext } from '../context.js'
import type { Message } from './message.js'
import type { Peer } from '../peers/peer-book.js'
import type { Connection, PeerId, Stream } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'

export interface ChannelEvents {
  onWantsPing(peer: Peer): void
  onClosed(peer: Peer): void
  onPush(peer: Peer, message: Message): void
  onMalformed(peer: Peer, error: unknown): void
}

export function addressesOf (id: PeerId, addresses: Multiaddr[]): Multiaddr[] {
  return addresses.map(address => address.encapsulate(`/p2p/${id.toString()}`))
}

/** A channel to each peer, and the book kept in step with how they fare. */
export class Channels {
  private readonly channels = new Map<Peer, { channel: Channel, usedAt: number }>()
  private readonly busy = new Set<Channel>()
  private readonly outbox = new Outbox()
  private readonly ticker: Routine
  private nextNumber = 0

  constructor (private readonly context: NetworkContext, private readonly events: ChannelEvents) {
    this.ticker = new Routine(context.clock, NETWORK.idleStreamMs, () => this.tick(), error => context.log.error('watching channels failed - %e', error))
    this.ticker.start()
  }

  /** The result may be sent to many peers, but to each only once. */
  encode (...parts: Message[]): EncodedRequest {
    const number = this.nextNumber++
    return { number, bytes: encodeMessage(Object.assign({ n: number }, ...parts), this.context.limits.maxFrameBytes) }
  }

  async request (peer: Peer, message: Message, signal?: AbortSignal): Promise<Message> {
    return this.send(peer, this.encode(message), signal)
  }

  async send (peer: Peer, request: EncodedRequest, signal?: AbortSignal): Promise<Message> {
    const { book, clock, counters, offenders } = this.context
    this.context.signal.throwIfAborted()
    if (peer.state !== 'up' && offenders.isBanned(peer)) {
      book.setState(peer, 'down')
      throw new DrsError('ERR_UNREACHABLE', 'The peer is shut out for sending invalid data')
    }
    const channel = this.channelTo(peer)
    this.busy.add(channel)
    this.ticker.soon(NETWORK.tickMs)
    counters.requestsSent++
    const wasUp = peer.state === 'up'
    const heard = (isServer: boolean): void => {
      peer.heardAt = clock.now()
      // Its word that it has become a server can overtake an answer from before.
      if (!isServer && !wasUp && peer.state === 'up') return
      if (peer.state === 'up' || !offenders.isBanned(peer)) book.setState(peer, isServer ? 'up' : 'client')
    }
    try {
      const reply = await channel.request(request, signal)
      heard(reply.server !== false)
      return reply
    } catch (error) {
      if (error instanceof Refusal) heard(!hasCode(error, 'ERR_NOT_SERVER'))
      throw error
    }
  }

  drop (peer: Peer, error: Error): void {
    const channel = this.channels.get(peer)?.channel
    this.channels.delete(peer)
    channel?.close(error)
  }

  async stop (): Promise<void> {
    for (const peer of this.channels.keys()) this.drop(peer, this.context.signal.reason)
    await this.ticker.stop()
  }

  private channelTo (peer: Peer): Channel {
    const { book, clock, counters, limits, log } = this.context
    let entry = this.channels.get(peer)
    if (entry == null) {
      const channel = new Channel({
        maxFrameBytes: limits.maxFrameBytes,
        traffic: counters,
        outbox: this.outbox,
        open: async () => this.open(peer),
        onWantsPing: () => this.events.onWantsPing(peer),
        onSilent: () => book.setState(peer, 'down'),
        onUnreachable: error => {
          log('cannot reach %p - %e', peer.id, error)
          book.setState(peer, (error as Error).name === 'UnsupportedProtocolError' ? 'client' : 'down')
          this.evictFromDht(peer)
        },
        onClosed: () => this.events.onClosed(peer),
        onPush: message => this.events.onPush(peer, message),
        onMalformed: error => this.events.onMalformed(peer, error)
      })
      this.channels.set(peer, entry = { channel, usedAt: 0 })
    }
    entry.usedAt = clock.now()
    return entry.channel
  }

  private async open ({ id, addresses }: Peer): Promise<{ stream: Stream, connection: Connection }> {
    const { clock, components: { connectionManager }, protocol } = this.context
    return withTimeout(clock, NETWORK.dialTimeoutMs, this.context.signal, async signal => {
      const existing = connectionManager.getConnections(id).filter(({ status, limits }) => status === 'open' && limits == null)
      for (const connection of existing) {
        try {
          return { connection, stream: await connection.newStream(protocol, { signal }) }
        } catch (error) {
          // A connection that leads nowhere would be picked again and again.
          if (signal.aborted && !this.context.signal.aborted) connection.abort(error as Error)
          if (signal.aborted || (error as Error).name === 'UnsupportedProtocolError') throw error
        }
      }
      // By our own addresses, since libp2p's peer store forgets them after an hour. Forced, past a connection that is dying.
      const connection = await connectionManager.openConnection(addresses.length > 0 ? addressesOf(id, addresses) : id, { signal, force: existing.length > 0 })
      // libp2p joins a dial to any other that shares an address.
      if (!connection.remotePeer.equals(id)) throw new Error('another peer has its address')
      return { connection, stream: await connection.newStream(protocol, { signal }) }
    })
  }

  /** kad-dht would keep asking a dead peer, and naming it to others. It adds the peer again on the next connection. */
  private evictFromDht ({ id }: Peer): void {
    const { components, dht, log } = this.context
    if (components.connectionManager.getConnections(id).length > 0) return
    dht.routingTable?.remove?.(id).catch(error => log.error('could not remove %p from kad-dht - %e', id, error))
  }

  private tick (): void {
    for (const channel of this.busy) {
      if (channel.isBusy) channel.tick()
      else this.busy.delete(channel)
    }
    if (this.busy.size > 0) this.ticker.soon(NETWORK.tickMs)
    const now = this.context.clock.now()
    for (const [peer, { channel, usedAt }] of this.channels) {
      if (!channel.isBusy && now - usedAt > NETWORK.idleStreamMs) this.drop(peer, new Error('The stream was idle'))
    }
  }
}
