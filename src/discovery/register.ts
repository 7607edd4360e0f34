import { systemClock } from '../common/clock.js'
import { DISCOVERY, RECORDS } from '../common/defaults.js'
import { DrsError, hasCode, messageOf } from '../common/errors.js'
import { checkOptions } from '../common/options.js'
import { Routine, unlessAborted } from '../common/tasks.js'
import { callListener, mayPass } from '../common/trouble.js'
import { warnOnce } from '../common/warn.js'
import { Health } from './health.js'
import { recordOf } from './instance.js'
import { keyOfService, serviceNameOf } from './keys.js'
import { announceName } from './name-entry.js'
import { Pace } from './pace.js'
import { certificateFor } from './proof.js'
import type { Announcement } from './name-entry.js'
import type { InstanceInput, RegisterOptions, Registration, WritableStore } from './interface.js'
import type { Clock } from '../common/clock.js'

/**
 * Lists an instance while its check passes and this process lives. Resolves after the first check and the first write.
 * It rejects if that write is refused, and otherwise goes on trying.
 */
export async function register (
  store: WritableStore,
  name: string,
  instance: InstanceInput,
  options: RegisterOptions = {}
): Promise<Registration> {
  checkArguments(store, options)
  const registrar = new Registrar(store, serviceNameOf(name), recordOf(instance), options)
  await registrar.start()
  return registrar
}

function checkArguments (store: WritableStore, options: RegisterOptions): void {
  const refuse = (message: string): never => { throw new DrsError('ERR_INVALID_ARGUMENT', message) }
  if (typeof store?.publish !== 'function') refuse('Give register a store that can sign, such as node.services.drs')
  checkOptions('register', options)
  const { check, ttlMs = DISCOVERY.ttlMs } = options
  if (check != null && typeof check !== 'function') refuse('check must be a function that gives true or false')
  if (!Number.isSafeInteger(ttlMs) || ttlMs < DISCOVERY.leastTtlMs) {
    refuse(`The time to live must be a whole number of milliseconds, and at least ${DISCOVERY.leastTtlMs}`)
  }
}

/** It writes each heartbeat itself. `keepAlive` would go on for as long as the node does, and even after a restart. */
class Registrar implements Registration {
  readonly id: string
  isListed = false
  private readonly key: string
  private readonly ttlMs: number
  private readonly clock: Clock
  private readonly controller = new AbortController()
  private readonly health: Health
  private readonly pace: Pace
  private readonly writing: Routine
  /** At first it may be so by an earlier run with the same id. */
  private mayBeStored = true
  /** Of the last heartbeat. Undefined if its outcome is unknown. */
  private version?: number
  private isFailing = false
  private nextBeatAt = Infinity
  private cancelLapse?: () => void
  private announcement?: Announcement
  private stopping?: Promise<void>

  constructor (
    private readonly store: WritableStore,
    private readonly name: string,
    private readonly record: ReturnType<typeof recordOf>,
    private readonly options: RegisterOptions
  ) {
    const { check = () => true, clock = systemClock, owner, ttlMs = DISCOVERY.ttlMs } = options
    this.id = record.id
    this.key = keyOfService(name, owner)
    this.ttlMs = ttlMs
    this.clock = clock
    this.health = new Health({ check, clock, ttlMs, signal: this.controller.signal })
    this.pace = new Pace(store, ttlMs)
    this.writing = new Routine(clock, this.pace.intervalMs, async () => this.write(), error => this.onFailure(error))
  }

  async start (): Promise<void> {
    const { check, signal } = this.options
    signal?.throwIfAborted()
    signal?.addEventListener('abort', this.onAbort)
    try {
      await this.health.checkOnce()
      if (!this.health.isHealthy) this.tellOfFirstFailure()
      const failure = await this.write().catch((error: unknown) => error)
      signal?.throwIfAborted()
      if (failure != null && !mayPass(failure)) throw failure
      this.writing.start()
      this.planBeat()
      if (failure != null) this.onFailure(failure)
    } catch (error) {
      this.halt()
      await this.stopping?.catch(() => {})
      throw signal?.aborted === true ? signal.reason : error
    }
    if (check != null) this.health.monitor(() => this.writing.soon()).catch(error => this.report(error))
  }

  async stop (): Promise<void> {
    this.stopping ??= this.withdraw()
    return this.stopping
  }

  private readonly onAbort = (): void => {
    this.stop().catch(error => this.report(error))
  }

  private halt (): void {
    this.options.signal?.removeEventListener('abort', this.onAbort)
    this.controller.abort(new DrsError('ERR_NOT_STARTED', 'The registration has been stopped'))
    this.announcement?.end()
    this.cancelLapse?.()
  }

  private async withdraw (): Promise<void> {
    this.halt()
    // A heartbeat that is on its way is given up. Its version is lower, so it cannot undo the deletion.
    await this.writing.stop()
    this.setListed(false, this.controller.signal.reason)
    if (this.mayBeStored) await this.remove()
  }

  private async write (): Promise<void> {
    const { controller: { signal }, health } = this
    if (health.isHealthy) {
      await this.beat(signal)
      this.planBeat()
    } else if (this.mayBeStored) {
      this.cancelLapse?.()
      this.setListed(false, health.failure)
      await this.remove(signal)
    }
    this.isFailing = false
  }

  private async beat (signal: AbortSignal): Promise<void> {
    const { clock, id, name, store, ttlMs, options: { grant, owner, signer } } = this
    // A time to live runs from its receipt, so clocks need not agree. The end bounds how late it can be put again.
    const life = { ttlMs, expiresInMs: ttlMs + RECORDS.clockSkewMs }
    const timeoutMs = Math.ceil(Math.min(Math.max(ttlMs / 4, DISCOVERY.leastWriteMs), DISCOVERY.mostWriteMs))
    const startedAt = clock.now()
    // Read anew each time, so that the instance follows a renewal.
    const certificate = await unlessAborted(certificateFor(store, signer, clock), signal)
    const value = certificate == null ? this.record.value : { ...this.record.value, certificate }
    this.mayBeStored = true
    this.version = undefined
    const receipt = await store.publish(this.key, value, { id, grant, signer, signal, timeoutMs, ...life })
    this.version = receipt.version
    signal.throwIfAborted()
    this.nextBeatAt = this.pace.nextAfter(startedAt)
    this.cancelLapse?.()
    this.cancelLapse = clock.after(ttlMs, () => {
      this.setListed(false, new DrsError('ERR_EXPIRED', 'No heartbeat was stored within the time to live'))
    })
    if (this.announcement == null) {
      const onError = (error: Error): void => this.report(error)
      this.announcement = announceName(store, name, { clock, grant, owner, signer, onError }, certificate)
      await this.announcement.firstTry
    } else {
      this.announcement.carry(certificate)
    }
    if (!signal.aborted) this.setListed(true)
  }

  private planBeat (): void {
    this.writing.soon(Math.max(0, this.nextBeatAt - this.clock.now()))
  }

  private async remove (signal?: AbortSignal): Promise<void> {
    const { id, options: { grant, signer } } = this
    // Just above its own heartbeat, so that it spares that of a successor with the same id.
    const version = this.version == null ? undefined : this.version + 1
    try {
      await this.store.delete(this.key, { id, version, grant, signer, signal, timeoutMs: DISCOVERY.mostWriteMs })
    } catch (error) {
      if (version == null || !hasCode(error, 'ERR_STALE', 'ERR_SUPERSEDED')) throw error
    }
    this.mayBeStored = false
  }

  /** A spell of failures is reported once. */
  private onFailure (error: unknown): void {
    if (!this.isFailing) this.report(error)
    this.isFailing = true
    // A node that has stopped will not start by itself, and quick retries would be for nothing.
    if (mayPass(error)) this.writing.soon(Math.min(this.ttlMs / 10, DISCOVERY.retryMs))
  }

  private tellOfFirstFailure (): void {
    const { health: { failure }, name, options: { onListed } } = this
    if (onListed != null) return callListener(() => onListed(false, failure))
    warnOnce(`An instance of ${name} is not listed until its check passes: ${messageOf(failure)}`)
  }

  private setListed (isListed: boolean, cause?: Error): void {
    if (isListed === this.isListed) return
    this.isListed = isListed
    callListener(() => this.options.onListed?.(isListed, cause))
  }

  private report (error: unknown): void {
    const { onError } = this.options
    if (onError == null) warnOnce(`The registration of ${this.name} has trouble: ${messageOf(error)}`)
    else callListener(() => onError(error as Error))
  }
}
