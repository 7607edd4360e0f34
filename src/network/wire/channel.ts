import { NETWORK } from '../../common/defaults.js'
import { DrsError, coded } from '../../common/errors.js'
import { FrameReader, FrameWriter } from './frames.js'
import { refusalOf } from './message.js'
import type { Traffic } from './frames.js'
import type { Message } from './message.js'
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
  bytes: Uint8Array
}

interface Pending extends EncodedRequest {
  signal?: AbortSignal
  ticks: number
  isRetry: boolean
  resolve(reply: Message): void
  reject(error: unknown): void
}

interface Link extends OutboundStream {
  writer: FrameWriter
}

const TIMEOUT_TICKS = NETWORK.requestTimeoutMs / NETWORK.tickMs

function timeout (): DrsError {
  return new DrsError('ERR_TIMEOUT', `The peer did not answer within ${NETWORK.requestTimeoutMs} ms`)
}

/** The one kept, pipelined stream on which this node asks things of a peer. Requests are safe to repeat. */
export class Channel {
  private link?: Link
  private isOpening = false
  private isClosed = false
  private queued: Pending[] = []
  private readonly unanswered = new Map<number, Pending>()
  private unansweredBytes = 0
  private silentTicks = 0

  constructor (private readonly host: ChannelHost) {}

  get isBusy (): boolean {
    return this.unanswered.size + this.queued.length > 0
  }

  /** `signal` withdraws the request only while it has not been sent. */
  request ({ number, bytes }: EncodedRequest, signal?: AbortSignal): Promise<Message> {
    return new Promise((resolve, reject) => {
      if (this.isClosed) throw new DrsError('ERR_UNREACHABLE', 'The channel to the peer is closed')
      if (this.queued.length >= NETWORK.maxQueuedRequests) {
        throw new DrsError('ERR_BUSY', 'Too many requests are waiting for this peer; slow down')
      }
      this.queued.push({ number, bytes, signal, ticks: 0, isRetry: false, resolve, reject })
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
    this.pump()
  }

  close (error: Error): void {
    this.isClosed = true
    this.fail(error)
  }

  private pump (): void {
    if (this.queued.length === 0) return
    if (this.link == null) return void this.open()
    let sent = 0
    while (sent < this.queued.length && this.hasRoomToSend()) {
      const request = this.queued[sent++]
      if (request.signal?.aborted === true) {
        request.reject(request.signal.reason)
        continue
      }
      this.unanswered.set(request.number, request)
      this.unansweredBytes += request.bytes.byteLength
      this.link.writer.send(request.bytes)
    }
    this.queued.splice(0, sent)
  }

  private hasRoomToSend (): boolean {
    return this.unanswered.size < NETWORK.maxUnansweredRequests && this.unansweredBytes < NETWORK.maxUnansweredBytes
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
    this.unanswered.delete(number)
    this.unansweredBytes -= request?.bytes.byteLength ?? 0
    return request
  }

  /** A stream also ends when a live peer restarts or prunes a connection, so its requests get one more try. */
  private onLost (link: Link): void {
    if (this.link !== link) return
    const error = new DrsError('ERR_UNREACHABLE', 'The peer closed the stream')
    const lost = this.detach(error)
    if (lost.some(({ isRetry }) => isRetry)) {
      this.host.onUnreachable(error)
      for (const request of [...lost, ...this.queued.splice(0)]) request.reject(error)
      return
    }
    this.queued = lost.map(request => ({ ...request, ticks: 0, isRetry: true })).concat(this.queued)
    // A connection's streams close before it is marked closed, and it must not be picked again.
    queueMicrotask(() => this.pump())
  }

  private fail (error: Error): void {
    for (const request of [...this.detach(error), ...this.queued.splice(0)]) request.reject(error)
  }

  private detach (error: Error): Pending[] {
    const { link } = this
    const lost = [...this.unanswered.values()]
    this.link = undefined
    this.unanswered.clear()
    this.unansweredBytes = 0
    this.silentTicks = 0
    if (link != null) {
      link.stream.abort(error)
      this.host.onClosed()
    }
    return lost
  }
}
