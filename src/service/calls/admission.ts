import { elapsedMs } from '../../common/clock.js'
import { LOAD } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { Pace } from './pace.js'
import type { Clock } from '../../common/clock.js'
import type { Pressure } from '../../common/pressure.js'

/** A call's place among those that are under way. */
export interface Pass {
  end(): void
  /** The call now waits for something other than capacity, so another may have its place. */
  stepAside(): void
  /** Its replicas have too much to do. */
  noteBusy(): void
}

export interface Applicant {
  timeoutMs: number
  signal?: AbortSignal
  /** The bytes that it holds in memory, roughly. */
  weigh(): number
  start(pass: Pass, waitedMs: number): void
  reject(error: unknown): void
}

interface Waiter {
  applicant: Applicant
  since: number
  bytes: number
}

const SWEEP_MS = 100
// The rate may yet rise, and a call that could have finished must not be refused.
const OPTIMISM = 1.5
// For this long after a refusal, or until all is done, more work is taken to be coming in than can be finished.
const OVERLOAD_MS = 5_000
const BUILD_MS = 5_000

/**
 * Starts one kind of call in order, at the rate at which they finish. Those that could not finish by their deadlines
 * get `ERR_BUSY` before they have cost anything.
 */
export class Admission {
  private readonly pace = new Pace()
  private underWay = 0
  private isStarting = false
  private readonly waiters = new Set<Waiter>()
  /** Stands at the first waiter, which a new iterator would have to search for among those that have gone. */
  private cursor = this.waiters.values()
  private first?: Waiter
  private waitingBytes = 0
  /** One listener a signal, since adding one takes time for each that it has already. */
  private readonly bySignal = new Map<AbortSignal, Set<Waiter>>()
  /** When the queue began, and the most that it had in its first seconds. */
  private build = { since: 0, size: 0 }
  private refusedAt = -Infinity
  /** Shared by the calls that wait together, since making an error would be most of the cost of a refusal. */
  private refusal?: DrsError
  private cancelSweep?: () => void

  constructor (private readonly clock: Clock, private readonly pressure: Pressure) {}

  /** Calls `start`, now or later, or else `reject`. */
  apply (applicant: Applicant): void {
    if (this.hasFreePlace) return applicant.start(this.newPass(), 0)
    const refusal = this.turnAway(applicant.timeoutMs)
    if (refusal != null) return applicant.reject(refusal)
    const waiter = { applicant, since: this.clock.now(), bytes: applicant.weigh() }
    const hasRoom = this.waitingBytes + waiter.bytes <= LOAD.maxWaitingBytes
    if (!hasRoom || !this.couldFinish(waiter, this.waiters.size)) return this.refuse(waiter)

    this.waiters.add(waiter)
    this.waitingBytes += waiter.bytes
    this.listen(waiter)
    this.cancelSweep ??= this.clock.after(SWEEP_MS, this.sweep)
  }

  stop (reason: unknown): void {
    for (const waiter of this.waiters) this.withdraw(waiter, reason)
  }

  /**
   * While calls keep coming faster than they finish, a long queue would complete no more of them, and would make each
   * slow, also after the rush. So a newcomer gets this error, and a queue that is far too long loses its oldest too.
   */
  turnAway (timeoutMs: number): DrsError | undefined {
    if (this.hasFreePlace) return undefined
    const queueMs = this.pace.timeFor(this.waiters.size)
    const isOverloaded = this.keepsGrowing(timeoutMs, queueMs) || elapsedMs(this.clock, this.refusedAt) <= OVERLOAD_MS
    if (!isOverloaded || queueMs <= timeoutMs * LOAD.overloadedQueueShare) return undefined
    const refusal = this.noteRefusal()
    const oldest = this.oldest()
    if (queueMs > 2 * oldest.applicant.timeoutMs * LOAD.overloadedQueueShare) this.refuse(oldest)
    return refusal
  }

  private get hasFreePlace (): boolean {
    return this.waiters.size === 0 && this.underWay < this.pace.window
  }

  private newPass (): Pass {
    const { clock, pace } = this
    const startedAt = clock.now()
    let isHeld = true
    const stepAside = (): void => {
      if (!isHeld) return
      isHeld = false
      this.underWay--
      this.startWaiters()
      if (this.underWay === 0) this.refusedAt = -Infinity
    }
    const end = (): void => {
      if (isHeld) pace.noteEnded(startedAt, clock.now(), this.waiters.size > 0)
      stepAside()
    }
    this.underWay++
    return { end, stepAside, noteBusy: () => pace.narrow(startedAt, clock.now()) }
  }

  /** At once, and not by a promise, so that no new call can slip in ahead of an earlier write to its slot. */
  private startWaiters (): void {
    // A call may step aside as it starts, and thousands of those would overflow the stack.
    if (this.isStarting) return
    this.isStarting = true
    while (this.waiters.size > 0 && this.underWay < this.pace.window) {
      const waiter = this.oldest()
      if (!this.couldFinish(waiter, 0)) {
        this.refuse(waiter)
        continue
      }
      const waitedMs = this.waitOf(waiter)
      this.pace.noteTurn(this.clock.now())
      this.pressure.noteWait(waitedMs)
      this.remove(waiter)
      waiter.applicant.start(this.newPass(), waitedMs)
    }
    this.isStarting = false
  }

  private couldFinish (waiter: Waiter, ahead: number, rate = this.pace.rateAt(this.clock.now())): boolean {
    const { timeoutMs } = waiter.applicant
    const workMs = Math.min(timeoutMs / 2, Math.max(LOAD.leastTimeLeftMs, 2 * this.pace.latencyMs))
    return this.waitOf(waiter) + ahead / (OPTIMISM * rate) + workMs < timeoutMs
  }

  /** Tells a steady excess, which must end in refusals, from a burst or from many callers that each await an answer. */
  private keepsGrowing (timeoutMs: number, queueMs: number): boolean {
    const { size } = this.waiters
    if (size === 0) this.build = { since: this.clock.now(), size }
    if (elapsedMs(this.clock, this.build.since) < BUILD_MS) this.build.size = Math.max(this.build.size, size)
    return size > this.build.size + LOAD.maxWindow && queueMs > timeoutMs * LOAD.growingQueueShare
  }

  private readonly sweep = (): void => {
    const rate = this.pace.rateAt(this.clock.now())
    let ahead = 0
    for (const waiter of this.waiters) {
      if (this.couldFinish(waiter, ahead, rate)) ahead++
      else this.refuse(waiter)
    }
    this.cancelSweep = ahead === 0 ? undefined : this.clock.after(SWEEP_MS, this.sweep)
  }

  private waitOf ({ since }: Waiter): number {
    return Math.max(0, this.clock.now() - since)
  }

  /** There must be one. */
  private oldest (): Waiter {
    while (this.first == null || !this.waiters.has(this.first)) this.first = this.cursor.next().value
    return this.first
  }

  private refuse (waiter: Waiter): void {
    this.withdraw(waiter, this.noteRefusal())
  }

  private noteRefusal (): DrsError {
    this.refusedAt = this.clock.now()
    const fault = 'This node has more calls waiting than it can finish by their deadlines, and has not begun this one'
    this.refusal ??= new DrsError('ERR_BUSY', `${fault}; make fewer at once, or allow longer`)
    return this.refusal
  }

  private withdraw (waiter: Waiter, error: unknown): void {
    this.remove(waiter)
    waiter.applicant.reject(error)
  }

  private listen (waiter: Waiter): void {
    const { signal } = waiter.applicant
    if (signal == null) return
    if (!this.bySignal.has(signal)) signal.addEventListener('abort', this.onAbort)
    this.bySignal.set(signal, (this.bySignal.get(signal) ?? new Set<Waiter>()).add(waiter))
  }

  private readonly onAbort = ({ target }: Event): void => {
    const signal = target as AbortSignal
    for (const waiter of this.bySignal.get(signal) ?? []) this.withdraw(waiter, signal.reason)
  }

  private remove (waiter: Waiter): void {
    if (!this.waiters.delete(waiter)) return
    const { signal } = waiter.applicant
    this.waitingBytes -= waiter.bytes
    const sharing = signal == null ? undefined : this.bySignal.get(signal)
    if (signal != null && sharing?.delete(waiter) === true && sharing.size === 0) {
      this.bySignal.delete(signal)
      signal.removeEventListener('abort', this.onAbort)
    }
    if (this.waiters.size > 0) return
    this.cancelSweep?.()
    this.cancelSweep = this.first = this.refusal = undefined
    this.cursor = this.waiters.values()
    this.pace.noteDrained()
  }
}
