import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { DrsError, hasCode } from '../../common/errors.js'
import { Routine, unlessAborted, withTimeout } from '../../common/tasks.js'
import { isLimited, isUnsupportedProtocol } from '../libp2p/transport.js'
import { knock } from '../peers/knock.js'
import { Presences } from '../peers/presences.js'
import { Strain } from '../peers/strain.js'
import { Channel } from './channel.js'
import { encodeMessage } from './frames.js'
import { laneOf } from './lanes.js'
import { Refusal } from './message.js'
import { Outbox } from './outbox.js'
import { readReply } from './requests.js'
import type { EncodedRequest } from './channel.js'
import type { Message } from './message.js'
import type { Op, ReplyOf, Request } from './requests.js'
import type { OutboundStream } from '../libp2p/transport.js'
import type { Peer } from '../peers/peer-book.js'
import type { Uses } from '../shared.js'

export interface ChannelListener {
  /** A stream has opened, or has been quiet for long enough to ask for a sign of life. */
  onWantsPing?(peer: Peer): void
  /** The stream to the peer is gone, and with it this node's subscriptions there. */
  onClosed?(peer: Peer): void
  onPush?(peer: Peer, message: Message): void
}

/** Sees each answer before the book or the caller does. It throws for one that must not count. */
export interface Screen {
  checkReply(peer: Peer, op: unknown, reply: Message): Promise<void> | undefined
  checkRefusal(peer: Peer, op: unknown, refusal: Refusal): Promise<void> | undefined
}

interface Parts extends
  Uses<'book' | 'clock' | 'counters' | 'gate' | 'limits' | 'log'>,
  Uses<'offenders' | 'random' | 'signal' | 'transport' | 'usage'> {}

// A server may have hundreds of channels, which are too many to go through at every tick.
const SWEEP_INTERVAL_MS = 5_000

/** A channel to each peer, and the book kept in step with how they fare. */
export class Channels {
  readonly listeners = new Set<ChannelListener>()
  readonly strain: Strain
  /** Set in a network with an authority. */
  screen?: Screen
  private readonly channels = new Map<Peer, { channel: Channel, usedAt: number }>()
  private readonly losses = new WeakMap<Peer, number>()
  private readonly busy = new Map<Channel, Peer>()
  private readonly outbox = new Outbox()
  private readonly presences: Presences
  private readonly ticker: Routine
  private nextNumber = 0
  /** When the last tick was, while any channel is busy. */
  private tickedAt?: number
  private ticks = 0
  private sweptAt = -Infinity

  constructor (private readonly parts: Parts) {
    const { clock, log } = parts
    const onError = (error: unknown): void => log.error('watching channels failed - %e', error)
    this.strain = new Strain(clock)
    this.presences = new Presences(parts)
    this.ticker = new Routine(clock, NETWORK.idleStreamMs, () => this.tick(), onError)
    this.ticker.start()
  }

  async request<O extends Op> (peer: Peer, request: Request<O>, signal?: AbortSignal): Promise<ReplyOf<O>> {
    const reply = await this.send(peer, this.encode(request), signal)
    this.parts.usage.note(peer, 'self', request.op)
    return readReply(request.op, reply)
  }

  /** The result may be sent to many peers, but to each only once. */
  encode (request: Message, moreFields?: Message): EncodedRequest {
    const { maxFrameBytes } = this.parts.limits
    const number = this.nextNumber++
    const bytes = encodeMessage(Object.assign({ n: number }, request, moreFields), maxFrameBytes)
    return { number, op: request.op, bytes, lane: laneOf(request), outcome: undefined }
  }

  /** Resolves with the reply as it came. */
  async send (peer: Peer, request: EncodedRequest, signal?: AbortSignal): Promise<Message> {
    const { book, clock, counters, gate, offenders, signal: stopped } = this.parts
    stopped.throwIfAborted()
    const wasUp = peer.state === 'up'
    const wasResting = peer.isResting
    if (!wasUp && offenders.isBanned(peer)) {
      book.setState(peer, 'down')
      throw new DrsError('ERR_UNREACHABLE', 'The peer is shut out for sending invalid data')
    }
    // A first answer includes a dial, which is slow on any long path, so it gets twice the time.
    const askedAt = clock.now() + (wasUp && this.channels.has(peer) ? 0 : NETWORK.slowAnswerMs)
    const channel = this.channelTo(peer)
    this.busy.set(channel, peer)
    this.ticker.soon(NETWORK.tickMs)
    counters.requestsSent++
    // Peers that are no servers answer that request too.
    const showsRole = request.op !== 'expulsions'
    try {
      const reply = await channel.request(request, signal)
      // A dial back to a firewalled node is slow however idle the peer is. A stranger may be slow on purpose.
      if (reply.reached === undefined && gate.admits(peer)) this.strain.noteAnswer(peer, askedAt)
      const checking = this.screen?.checkReply(peer, request.op, reply)
      if (checking != null) await checking
      peer.isClosed = false
      if (showsRole) this.onHeard(peer, wasUp, reply.server !== false)
      return reply
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
      if (this.screen != null) await this.screen.checkRefusal(peer, request.op, error)
      peer.isClosed = hasCode(error, 'ERR_NOT_MEMBER')
      if (showsRole) this.onHeard(peer, wasUp, !hasCode(error, 'ERR_NOT_SERVER', 'ERR_NOT_MEMBER'))
      throw error
    } finally {
      // Only a request that began after the notice shows how the peer has fared since.
      if (wasResting) peer.isResting = false
    }
  }

  isBusy (peer: Peer): boolean {
    return this.channels.get(peer)?.channel.isBusy === true
  }

  /** Runs `work` until it ends, the peer is found to be away, or the node stops. */
  async whileUp<T> (peer: Peer, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    this.parts.signal.throwIfAborted()
    const signal = this.presences.signalOf(peer)
    return unlessAborted(work(signal), signal)
  }

  /** While this stays the same, all of the peer's answers come from one run of its process. */
  streamsLost (peer: Peer): number {
    return this.losses.get(peer) ?? 0
  }

  drop (peer: Peer, error: Error): void {
    const channel = this.channels.get(peer)?.channel
    this.channels.delete(peer)
    this.presences.end(peer, error)
    channel?.close(error)
  }

  async stop (): Promise<void> {
    const { signal } = this.parts
    for (const peer of this.channels.keys()) this.drop(peer, signal.reason)
    await this.ticker.stop()
  }

  private onHeard (peer: Peer, wasUpWhenAsked: boolean, saysItServes: boolean): void {
    const { book, clock, gate, offenders } = this.parts
    const isServer = saysItServes && gate.admits(peer)
    peer.heardAt = clock.now()
    const isUp = peer.state === 'up'
    // Its word that it has become a server can overtake an answer from before.
    const isOutdated = !isServer && !wasUpWhenAsked && isUp
    // So can its goodbye.
    const hasLeft = peer.state === 'client' && book.departures.has(peer.position)
    if (isOutdated || hasLeft || (!isUp && offenders.isBanned(peer))) return
    book.setState(peer, isServer ? 'up' : 'client')
  }

  private channelTo (peer: Peer): Channel {
    let entry = this.channels.get(peer)
    if (entry == null) {
      entry = { channel: this.newChannel(peer), usedAt: 0 }
      this.channels.set(peer, entry)
    }
    entry.usedAt = this.parts.clock.now()
    return entry.channel
  }

  private newChannel (peer: Peer): Channel {
    const { book, counters, limits, offenders } = this.parts
    return new Channel({
      maxFrameBytes: limits.maxFrameBytes,
      traffic: counters,
      outbox: this.outbox,
      open: async () => this.open(peer),
      onWantsPing: () => this.listeners.forEach(listener => listener.onWantsPing?.(peer)),
      onSilent: () => book.setState(peer, 'down'),
      onUnreachable: error => this.onUnreachable(peer, error),
      onClosed: () => {
        this.losses.set(peer, this.streamsLost(peer) + 1)
        this.listeners.forEach(listener => listener.onClosed?.(peer))
      },
      onPush: message => this.listeners.forEach(listener => listener.onPush?.(peer, message)),
      onMalformed: error => offenders.blame(peer, error)
    })
  }

  private async open (peer: Peer): Promise<OutboundStream> {
    const { clock, signal: stopped } = this.parts
    const timeoutMs = NETWORK.dialTimeoutMs * (this.strain.affects(peer) ? NETWORK.lateTicks : 1)
    return withTimeout(clock, timeoutMs, stopped, signal => knock(this.parts, peer, signal))
  }

  private onUnreachable (peer: Peer, error: unknown): void {
    const { book, log, transport } = this.parts
    log('cannot reach %p - %e', peer.id, error)
    peer.isRefusing = !hasCode(error, 'ERR_TIMEOUT')
    peer.isBehindLimit = isLimited(error)
    book.setState(peer, isUnsupportedProtocol(error) ? 'client' : 'down')
    if (transport.isConnectedTo(peer.id)) return
    // kad-dht would keep asking a dead peer, and naming it to others.
    transport.dropFromLookups(peer.id).catch(cause => log.error('could not drop %p from lookups - %e', peer.id, cause))
  }

  private tick (): void {
    const { clock } = this.parts
    // A node that is itself short of time is slow to hear its peers, and so must be slow to suspect them.
    const lateMs = this.tickedAt == null ? 0 : elapsedMs(clock, this.tickedAt) - NETWORK.tickMs
    const isLate = lateMs > NETWORK.tickMs
    this.strain.noteLateness(lateMs)
    const countsForAll = ++this.ticks % NETWORK.lateTicks === 0
    for (const [channel, peer] of this.busy) {
      if (!channel.isBusy) this.busy.delete(channel)
      else if (countsForAll || !(isLate || this.strain.affects(peer))) channel.tick()
    }
    if (this.busy.size > 0) this.ticker.soon(NETWORK.tickMs)
    const now = clock.now()
    this.tickedAt = this.busy.size > 0 ? now : undefined
    if (elapsedMs(clock, this.sweptAt) >= SWEEP_INTERVAL_MS) this.dropIdle(now)
  }

  private dropIdle (now: number): void {
    this.sweptAt = now
    for (const [peer, { channel, usedAt }] of this.channels) {
      if (now - usedAt > NETWORK.idleStreamMs && !channel.isBusy) this.drop(peer, new Error('The stream was idle'))
    }
  }
}
