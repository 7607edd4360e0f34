import { NETWORK } from '../../common/defaults.js'
import { DrsError, coded } from '../../common/errors.js'
import { Backlog } from './backlog.js'
import { FrameReader, FrameWriter } from './frames.js'
import { LANES, WIDTHS, perLane } from './lanes.js'
import { refusalOf } from './message.js'
import type { Waiting } from './backlog.js'
import type { Traffic } from './frames.js'
import type { Lane, Message } from './message.js'
import type { Outbox } from './outbox.js'
import type { OutboundStream } from '../libp2p/transport.js'

/** What a channel needs from its surroundings, and what it tells them. */
export interface ChannelHost {
  maxFrameBytes: number
  traffic: Traffic
  outbox: Outbox
  open(): Promise<OutboundStream>
  /** A stream has opened, or has been quiet for long enough to ask for a sign of life. */
  onWantsPing(): void
  onSilent(): void
  onUnreachable(error: unknown): void
  /** The stream is gone, and with it whatever was subscribed to on it. */
  onClosed(): void
  onPush(message: Message): void
  onMalformed(error: unknown): void
}

/** Numbers run across all of a node's channels, so that one encoding serves a whole replica set. */
export interface EncodedRequest {
  number: number
  op?: unknown
  bytes: Uint8Array
  lane: Lane
  outcome?: Waiting['outcome']
}

interface Pending extends EncodedRequest, Waiting {
  isRetry: boolean
  resolve(reply: Message): void
}

interface Link extends OutboundStream {
  writer: FrameWriter
}

const TIMEOUT_TICKS = NETWORK.requestTimeoutMs / NETWORK.tickMs

const nothingSent = (): { count: number, bytes: number } => ({ count: 0, bytes: 0 })

function timeout (): DrsError {
  return new DrsError('ERR_TIMEOUT', `The peer did not answer within ${NETWORK.requestTimeoutMs} ms`)
}

/** The one kept, pipelined stream on which this node asks things of a peer. Requests are safe to repeat. */
export class Channel {
  private link?: Link
  private isOpening = false
  private isClosed = false
  private readonly queued = perLane(() => new Backlog<Pending>())
  private readonly backlogs = LANES.map(lane => this.queued[lane])
  private readonly unanswered = new Map<number, Pending>()
  private sent = perLane(nothingSent)
  private silentTicks = 0

  constructor (private readonly host: ChannelHost) {}

  get isBusy (): boolean {
    return this.unanswered.size > 0 || this.hasQueued
  }

  /** `signal` withdraws the request only while it has not been sent. */
  request ({ number, bytes, lane, outcome }: EncodedRequest, signal?: AbortSignal): Promise<Message> {
    return new Promise((resolve, reject) => {
      if (this.isClosed) throw new DrsError('ERR_UNREACHABLE', 'The channel to the peer is closed')
      this.queued[lane].push({ number, bytes, lane, outcome, signal, ticks: 0, isRetry: false, resolve, reject })
      this.pump()
    })
  }

  /** Called every `NETWORK.tickMs` while the channel is busy. */
  tick (): void {
    this.silentTicks++
    if (this.silentTicks === NETWORK.silentTicks / 2 && this.link != null) this.host.onWantsPing()
    if (this.silentTicks === NETWORK.silentTicks) this.host.onSilent()
    if (this.silentTicks >= TIMEOUT_TICKS && this.link != null) {
      // The connection may lead nowhere, and would stand in the way of a new one.
      const { abortConnection } = this.link
      this.fail(timeout())
      abortConnection(timeout())
    }
    for (const request of this.unanswered.values()) {
      if (++request.ticks > TIMEOUT_TICKS) this.take(request.number)?.reject(timeout())
    }
    for (const backlog of this.backlogs) backlog.tick()
    this.pump()
  }

  close (error: Error): void {
    this.isClosed = true
    this.fail(error)
  }

  private get hasQueued (): boolean {
    return this.backlogs.some(({ size }) => size > 0)
  }

  private pump (): void {
    if (!this.hasQueued) return
    const { link } = this
    if (link == null) return void this.open()
    for (const lane of LANES) {
      const queued = this.queued[lane]
      const sent = this.sent[lane]
      while (queued.size > 0 && sent.count < WIDTHS[lane].sent && sent.bytes < NETWORK.maxUnansweredBytes) {
        const request = queued.shift() as Pending
        if (request.signal?.aborted === true) {
          request.reject(request.signal.reason)
          continue
        }
        request.ticks = 0
        this.unanswered.set(request.number, request)
        sent.count++
        sent.bytes += request.bytes.byteLength
        link.writer.send(request.bytes)
        if (this.link !== link) return
      }
    }
  }

  private takeQueued (): Pending[] {
    return this.backlogs.flatMap(backlog => backlog.takeAll())
  }

  private async open (): Promise<void> {
    if (this.isOpening) return
    this.isOpening = true
    try {
      const opened = await this.host.open()
      const { stream } = opened
      if (this.isClosed) return stream.abort(new Error('The channel was closed'))
      if (stream.status !== 'open') throw new Error('it reset the stream')
      this.attach(opened)
    } catch (error) {
      if (!this.isClosed) this.host.onUnreachable(error)
      this.fail(coded(error, 'ERR_UNREACHABLE', 'The peer cannot be reached'))
    } finally {
      this.isOpening = false
    }
    this.pump()
  }

  private attach ({ stream, abortConnection }: OutboundStream): void {
    const { maxFrameBytes, outbox, traffic } = this.host
    const writer = new FrameWriter(stream, maxFrameBytes, traffic, outbox.schedule)
    const reader = new FrameReader(maxFrameBytes, traffic)
    const link = { stream, abortConnection, writer }
    this.link = link
    this.silentTicks = 0
    stream.addEventListener('message', event => {
      if (this.link !== link) return
      this.silentTicks = 0
      try {
        reader.push(event)
        for (let messages = reader.next(); messages != null; messages = reader.next()) messages.forEach(this.receive)
      } catch (error) {
        this.host.onMalformed(error)
        this.fail(error as Error)
      }
      this.pump()
    })
    stream.addEventListener('drain', () => { this.silentTicks = 0 })
    stream.addEventListener('close', () => this.onLost(link))
    stream.addEventListener('remoteCloseWrite', () => this.onLost(link))
    this.host.onWantsPing()
  }

  private readonly receive = (message: Message): void => {
    if (message.n === undefined) return this.host.onPush(message)
    // An answer that comes after its timeout finds nothing.
    const request = this.take(message.n as number)
    if (message.error === undefined) request?.resolve(message)
    else request?.reject(refusalOf(message))
  }

  private take (number: number): Pending | undefined {
    const request = this.unanswered.get(number)
    if (request == null) return undefined
    this.unanswered.delete(number)
    this.sent[request.lane].count--
    this.sent[request.lane].bytes -= request.bytes.byteLength
    return request
  }

  /** A stream also ends when a live peer restarts or prunes a connection, so its requests get one more try. */
  private onLost (link: Link): void {
    if (this.link !== link) return
    const error = new DrsError('ERR_UNREACHABLE', 'The peer closed the stream')
    const lost = this.detach(error)
    if (lost.some(({ isRetry }) => isRetry)) {
      this.host.onUnreachable(error)
      for (const request of [...lost, ...this.takeQueued()]) request.reject(error)
      return
    }
    for (const request of lost.reverse()) this.queued[request.lane].unshift({ ...request, ticks: 0, isRetry: true })
    // A connection's streams close before it is marked closed, and it must not be picked again.
    queueMicrotask(() => this.pump())
  }

  private fail (error: Error): void {
    for (const request of [...this.detach(error), ...this.takeQueued()]) request.reject(error)
  }

  private detach (error: Error): Pending[] {
    const { link } = this
    const lost = [...this.unanswered.values()]
    this.link = undefined
    this.unanswered.clear()
    this.sent = perLane(nothingSent)
    this.silentTicks = 0
    if (link != null) {
      link.stream.abort(error)
      this.host.onClosed()
    }
    return lost
  }
}
