import { NETWORK } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { defer } from '../../common/platform.js'
import { TokenBucket } from '../../common/token-bucket.js'
import { count } from './fields.js'
import { FrameReader, FrameWriter, encodeMessage } from './frames.js'
import { errorReply } from './message.js'
import type { Traffic } from './frames.js'
import type { Message } from './message.js'
import type { PeerName } from '../peers/peer-book.js'
import type { Clock } from '../../common/clock.js'
import type { Limits } from '../../common/defaults.js'
import type { ByteStream } from '../libp2p/transport.js'

/** Who is asking, and the way back to them. */
export interface Caller {
  readonly peer: PeerName
  /** Aborts when the caller has gone. */
  readonly signal: AbortSignal
  /** Counts work beyond that of a plain request against the peer's rate. */
  charge(requests: number): void
  push(message: Message): void
}

export interface ResponderHost {
  clock: Clock
  limits: Limits
  traffic: Traffic
  answer(request: Message, caller: Caller): Promise<Message>
  /** Whether the reply may be as large as a frame. */
  isRead(request: Message): boolean
  onMalformed(peer: PeerName, error: unknown): void
}

// Requests started before other peers get a turn.
const TURN_REQUESTS = 64
// A large reply counts against the rate as one request for each this many bytes.
const BYTES_PER_REQUEST = 4_096
// A blocked stream is paused only past this, since resuming costs a packet.
const PAUSE_BYTES = 65_536

/** What one peer may have under way, over all of its streams. */
export class Budget {
  readonly responders = new Set<Responder>()
  readonly rate: TokenBucket
  inFlight = 0
  reads = 0

  constructor ({ maxRequestsPerSecond }: Limits) {
    this.rate = new TokenBucket(maxRequestsPerSecond, maxRequestsPerSecond)
  }
}

/** Answers the requests on one stream. A peer that asks too much waits: its bytes stay unread, and none is dropped. */
export class Responder implements Caller {
  private readonly controller = new AbortController()
  readonly signal = this.controller.signal
  private readonly reader: FrameReader
  private readonly writer: FrameWriter
  private waiting: Message[] = []
  private turn = 0
  private cancelWakeUp?: () => void
  private progress = 0
  private checked = { progress: -1, unsentBytes: 0 }

  constructor (
    readonly peer: PeerName,
    private readonly stream: ByteStream,
    private readonly budget: Budget,
    private readonly host: ResponderHost
  ) {
    this.reader = new FrameReader(host.limits.maxFrameBytes, host.traffic)
    this.writer = new FrameWriter(stream, host.limits.maxFrameBytes, host.traffic)
    budget.responders.add(this)
    stream.addEventListener('message', event => {
      this.reader.push(event)
      this.pump()
    })
    stream.addEventListener('idle', () => {
      if (this.waiting.length > 0) queueMicrotask(this.pump)
    })
    stream.addEventListener('remoteCloseWrite', this.pump)
    stream.addEventListener('close', () => this.close(new Error('The stream has closed')))
  }

  charge (requests: number): void {
    this.budget.rate.take(requests)
  }

  /** A peer that falls too far behind loses the stream, and catches up by reading. */
  push (message: Message): void {
    const { maxUnsentBytes } = this.host.limits
    const isFarBehind = this.writer.unsentBytes > 2 * maxUnsentBytes
    if (isFarBehind) this.close(new DrsError('ERR_BUSY', 'The peer is not reading (maxUnsentBytes)'))
    else this.send(message)
  }

  /** Called every `NETWORK.unreadTimeoutMs`. Ends a stream that holds bytes in either direction and has not moved. */
  checkProgress (): void {
    const { unsentBytes } = this.writer
    const hasPartOfFrame = this.reader.bufferedBytes > 0 && this.waiting.length === 0
    const isHolding = unsentBytes > 0 || hasPartOfFrame
    const hasServed = this.progress !== this.checked.progress
    const isBeingRead = unsentBytes > 0 && unsentBytes !== this.checked.unsentBytes
    if (isHolding && !hasServed && !isBeingRead) this.close(new DrsError('ERR_TIMEOUT', 'The stream has stalled'))
    this.checked = { progress: isHolding ? this.progress : -1, unsentBytes }
  }

  close (error: Error): void {
    if (this.signal.aborted) return
    this.controller.abort(error)
    this.cancelWakeUp?.()
    this.waiting = []
    this.budget.responders.delete(this)
    this.stream.abort(error)
  }

  private readonly pump = (): void => {
    try {
      while (!this.signal.aborted) {
        if (this.waiting.length === 0) this.waiting = this.reader.next()?.reverse() ?? []
        const request = this.waiting.at(-1)
        if (request == null) return this.awaitInput()
        if (!this.mayStart(request)) {
          if (this.reader.bufferedBytes > PAUSE_BYTES && this.stream.readStatus === 'readable') this.stream.pause()
          return
        }
        this.waiting.pop()
        void this.serve(request, count.read(request.n, 'n'))
      }
    } catch (error) {
      if (error instanceof DrsError) this.host.onMalformed(this.peer, error)
      this.close(error as Error)
    }
  }

  private awaitInput (): void {
    const { budget, stream } = this
    if (stream.readStatus === 'paused') return stream.resume()
    const isFinished = stream.remoteWriteStatus === 'closed' && budget.inFlight === 0
    // Deferred, so that the last replies are flushed first.
    if (isFinished) defer(() => void stream.close().catch(error => this.close(error)))
  }

  private mayStart (request: Message): boolean {
    const { budget, host: { clock, limits } } = this
    const isResting = this.cancelWakeUp != null || this.turn >= TURN_REQUESTS
    if (isResting || budget.inFlight >= limits.maxRequestsInFlight) return false
    if (budget.reads >= NETWORK.maxReadsInFlight && this.host.isRead(request)) return false
    let unsentBytes = 0
    for (const { writer } of budget.responders) unsentBytes += writer.unsentBytes
    if (unsentBytes >= limits.maxUnsentBytes) return false

    const waitMs = budget.rate.waitMs(clock.now())
    if (waitMs > 0) {
      this.cancelWakeUp = clock.after(waitMs, () => {
        this.cancelWakeUp = undefined
        this.pump()
      })
      return false
    }
    budget.rate.take()
    if (++this.turn === TURN_REQUESTS) {
      defer(() => {
        this.turn = 0
        this.pump()
      })
    }
    return true
  }

  private async serve (request: Message, number: number): Promise<void> {
    const reads = Number(this.host.isRead(request))
    this.progress++
    this.budget.inFlight++
    this.budget.reads += reads
    try {
      this.send(Object.assign(await this.host.answer(request, this), { n: number }))
    } catch (error) {
      this.send({ ...errorReply(error), n: number })
    }
    this.budget.inFlight--
    this.budget.reads -= reads
    for (const responder of this.budget.responders) responder.pump()
  }

  private send (message: Message): void {
    if (this.signal.aborted) return
    const bytes = encodeMessage(message, this.host.limits.maxFrameBytes)
    this.charge(Math.floor(bytes.byteLength / BYTES_PER_REQUEST))
    this.writer.send(bytes)
  }
}
