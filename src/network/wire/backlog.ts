import { NETWORK } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'

export interface Waiting {
  bytes: Uint8Array
  /** How long it has waited. */
  ticks: number
  /** Withdraws it. */
  signal?: AbortSignal
  /** Once this has been decided, the request is only a further copy, which repair can make instead. */
  outcome?: { isDecided: boolean }
  reject(error: unknown): void
}

const MAX_SPARE_TICKS = NETWORK.requestTimeoutMs / NETWORK.tickMs

const isSpare = ({ outcome }: Waiting): boolean => outcome?.isDecided === true

function tooSlow (): DrsError {
  return new DrsError('ERR_BUSY', 'Too many requests are waiting for this peer; slow down')
}

/** The requests of one lane that have yet to be sent to a peer, bounded in number, bytes and age. */
export class Backlog<Request extends Waiting> {
  private requests: Request[] = []
  private bytes = 0

  get size (): number {
    return this.requests.length
  }

  /** Throws if there is no room. */
  push (request: Request): void {
    while (this.size > 0 && this.isLong && isSpare(this.requests[0])) this.shift()?.reject(tooSlow())
    if (this.size >= NETWORK.maxQueuedRequests || this.bytes >= NETWORK.maxQueuedBytes) throw tooSlow()
    this.requests.push(request)
    this.bytes += request.bytes.byteLength
  }

  /** For those that were sent on a stream which has ended. */
  unshift (request: Request): void {
    this.requests.unshift(request)
    this.bytes += request.bytes.byteLength
  }

  shift (): Request | undefined {
    const request = this.requests.shift()
    this.bytes -= request?.bytes.byteLength ?? 0
    return request
  }

  takeAll (): Request[] {
    this.bytes = 0
    return this.requests.splice(0)
  }

  /** Drops those that nobody waits for any more. */
  tick (): void {
    if (this.size === 0) return
    this.requests = this.requests.filter(request => {
      const isOld = ++request.ticks > MAX_SPARE_TICKS
      const isWithdrawn = request.signal?.aborted === true
      if (!isWithdrawn && !(isSpare(request) && (isOld || this.bytes > NETWORK.maxSpareBytes))) return true
      this.bytes -= request.bytes.byteLength
      request.reject(isWithdrawn ? request.signal?.reason : tooSlow())
      return false
    })
  }

  private get isLong (): boolean {
    return this.size >= NETWORK.maxSpareRequests || this.bytes >= NETWORK.maxSpareBytes
  }
}
