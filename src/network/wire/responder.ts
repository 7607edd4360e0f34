import { NETWORK } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { defer } from '../../common/platform.js'
import { TokenBucket } from '../../common/token-bucket.js'
import { count } from './fields.js'
import { FrameReader, FrameWriter, encodeMessage } from './frames.js'
import { LANES, WIDTHS, laneOf, perLane } from './lanes.js'
import { errorReply } from './message.js'
import type { Traffic } from './frames.js'
import type { Lane, Message } from './message.js'
import type { Turns } from './turns.js'
import type { PeerName } from '../peers/peer-book.js'
import type { Clock } from '../../common/clock.js'
import type { Limits } from '../../common/limits.js'
import type { Pressure } from '../../common/pressure.js'
import type { ByteStream } from '../libp2p/transport.js'

/** Who is asking, and the way back to them. */
export interface Caller {
  readonly peer: PeerName
  /** Aborts when the caller has gone. */
  readonly signal: AbortSignal
  /** Whether further requests of theirs have yet to start. */
  readonly hasWaiting?: boolean
  /** Counts work beyond that of a plain request against the peer's rate. */
  charge(requests: number): void
  push(message: Message): void
}

export interface ResponderHost {
  clock: Clock
  limits: Limits
  pressure: Pressure
  traffic: Traffic
  turns: Turns
  answer(request: Message, caller: Caller): Promise<Message>
  onMalformed(peer: PeerName, error: unknown): void
}

interface Waiting {
  request: Message
  number: number
  since: number
  bytes: number
}

// A large reply counts against the rate as one request for each this many bytes.
const BYTES_PER_REQUEST = 4_096
// A blocked stream is paused only past this, since resuming costs a packet.
const PAUSE_BYTES = 65_536
const TOO_LATE = errorReply(new DrsError('ERR_BUSY', 'The replica has too much to do, and has not begun this request'))

/** What one peer may have under way, over all of its streams. */
export class Budget {
  readonly responders = new Set<Responder>()
  readonly rate: TokenBucket
  readonly underWay = perLane(() => 0)
  inFlight = 0

  constructor ({ maxRequestsPerSecond }: Limits) {
    this.rate = new TokenBucket(maxRequestsPerSecond, maxRequestsPerSecond)
  }
}

/**
 * Answers the requests on one stream. A peer that asks faster than its rate waits, and its bytes stay unread. A request
 * is refused only if the server itself has no time for it before its sender gives up.
 */
export class Responder implements Caller {
  private readonly controller = new AbortController()
  readonly signal = this.controller.signal
  private readonly reader: FrameReader
  private readonly writer: FrameWriter
  private waiting = perLane((): Waiting[] => [])
  private waitingCount = 0
  private waitingBytes = 0
  private slowedUntil = 0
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
      if (this.waitingCount > 0) queueMicrotask(this.pump)
    })
    stream.addEventListener('remoteCloseWrite', this.pump)
    stream.addEventListener('close', () => this.close(new Error('The stream has closed')))
  }

  get hasWaiting (): boolean {
    return this.waitingCount > 0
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
    const hasPartOfFrame = this.reader.bufferedBytes > 0 && this.waitingCount === 0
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
    this.waiting = perLane(() => [])
    this.waitingCount = 0
    this.budget.responders.delete(this)
    this.stream.abort(error)
  }

  private readonly pump = (): void => this.resume(this.host.turns.isContended ? 0 : Infinity)

  /** Starts what may start. Pings need no turn, and of the rest it starts at most `most`. */
  private readonly resume = (most: number): void => {
    let left = most
    try {
      while (!this.signal.aborted) {
        this.readAhead()
        if (this.waitingCount === 0) return this.awaitInput()
        const lane = this.mayStartAny() ? LANES.find(lane => this.mayStartIn(lane, left > 0)) : undefined
        if (lane == null) return this.regulateInput()
        if (this.start(lane)) left--
      }
    } catch (error) {
      if (error instanceof DrsError) this.host.onMalformed(this.peer, error)
      this.close(error as Error)
    }
  }

  private get hasRoomToRead (): boolean {
    return this.waitingCount < NETWORK.maxWaitingRequests && this.waitingBytes < NETWORK.maxWaitingBytes
  }

  private readAhead (): void {
    while (this.hasRoomToRead) {
      const requests = this.reader.next()
      if (requests == null) return
      const since = this.host.clock.now()
      const bytes = Math.ceil(this.reader.lastFrameWeight / requests.length)
      for (const request of requests) {
        this.waiting[laneOf(request)].push({ request, number: count.read(request.n, 'n'), since, bytes })
        this.waitingCount++
        this.waitingBytes += bytes
      }
    }
  }

  private regulateInput (): void {
    const { reader, stream } = this
    const isSwamped = !this.hasRoomToRead && reader.bufferedBytes > PAUSE_BYTES
    if (this.hasRoomToRead && stream.readStatus === 'paused') stream.resume()
    else if (isSwamped && stream.readStatus === 'readable') stream.pause()
  }

  private awaitInput (): void {
    const { budget, stream } = this
    if (stream.readStatus === 'paused') return stream.resume()
    const isFinished = stream.remoteWriteStatus === 'closed' && budget.inFlight === 0
    // Deferred, so that the last replies are flushed first.
    if (isFinished) defer(() => void stream.close().catch(error => this.close(error)))
  }

  /** Whether the peer is reading its replies, and is within its rate. */
  private mayStartAny (): boolean {
    const { budget, host: { clock, limits } } = this
    if (this.cancelWakeUp != null) return false
    let unsentBytes = 0
    for (const { writer } of budget.responders) unsentBytes += writer.unsentBytes
    if (unsentBytes >= limits.maxUnsentBytes) return false

    const waitMs = budget.rate.waitMs(clock.now())
    if (waitMs === 0) return true
    this.cancelWakeUp = clock.after(waitMs, () => {
      this.cancelWakeUp = undefined
      this.slowedUntil = clock.now()
      this.pump()
    })
    return false
  }

  private mayStartIn (lane: Lane, hasShare: boolean): boolean {
    const { budget, host: { limits, turns } } = this
    const [first] = this.waiting[lane]
    if (first == null) return false
    if (lane !== 'ping' && this.isOverdue(first)) return true
    if (budget.underWay[lane] >= Math.min(WIDTHS[lane].served, limits.maxRequestsInFlight)) return false
    if (lane === 'ping' || (hasShare && turns.hasTurn && (lane !== 'write' || turns.hasRoomToWrite))) return true
    turns.wait(this.resume)
    return false
  }

  /** The wait that a peer's own rate has cost it does not count. */
  private waitOf ({ since }: Waiting): number {
    return this.host.clock.now() - Math.max(since, this.slowedUntil)
  }

  private isOverdue (waiting: Waiting): boolean {
    return this.waitOf(waiting) > NETWORK.maxServerWaitMs
  }

  /** Returns whether it has taken a turn. */
  private start (lane: Lane): boolean {
    const { pressure, turns } = this.host
    const waiting = this.waiting[lane].shift() as Waiting
    this.waitingCount--
    this.waitingBytes -= waiting.bytes
    this.progress++
    this.budget.rate.take()
    if (lane === 'read' || lane === 'write') pressure.noteWait(this.waitOf(waiting))
    const needsTurn = lane !== 'ping'
    if (needsTurn && this.isOverdue(waiting)) {
      this.send({ ...TOO_LATE, n: waiting.number })
      return false
    }
    if (needsTurn) turns.take()
    void this.serve(lane, waiting)
    return needsTurn
  }

  private async serve (lane: Lane, { request, number, bytes }: Waiting): Promise<void> {
    const { budget, host: { turns } } = this
    budget.inFlight++
    budget.underWay[lane]++
    if (lane === 'write') turns.startWrite(bytes)
    try {
      this.send(Object.assign(await this.host.answer(request, this), { n: number }))
    } catch (error) {
      this.send({ ...errorReply(error), n: number })
    }
    budget.inFlight--
    budget.underWay[lane]--
    if (lane === 'write') turns.endWrite(bytes)
    for (const responder of budget.responders) responder.pump()
  }

  private send (message: Message): void {
    if (this.signal.aborted) return
    const bytes = encodeMessage(message, this.host.limits.maxFrameBytes)
    this.charge(Math.floor(bytes.byteLength / BYTES_PER_REQUEST))
    this.writer.send(bytes)
  }
}
