import { systemClock } from '../common/clock.js'
import { DEFAULT_TIMEOUT_MS, DISCOVERY } from '../common/defaults.js'
import { DrsError, hasCode, messageOf } from '../common/errors.js'
import { equalLists } from '../common/lists.js'
import { withoutBlanks } from '../common/options.js'
import { Routine, withTimeout } from '../common/tasks.js'
import { callListener } from '../common/trouble.js'
import { warnOnce } from '../common/warn.js'
import { hasTags, instanceIn } from './instance.js'
import { keyOfService, serviceNameOf } from './keys.js'
import { trusted } from './member-store.js'
import { checkReading } from './names.js'
import { Roll, endOf, entryOf, slotNameOf } from './roll.js'
import type { DiscoverOptions, Instance, ReadableStore, ServiceView } from './interface.js'
import type { Trusted } from './member-store.js'
import type { Entry } from './roll.js'
import type { Clock } from '../common/clock.js'
import type { DrsRecord } from '../record/result.js'
import type { WatchEvent } from '../service/interface.js'

/** One watch of the service's key. */
interface Run {
  controller: AbortController
  /** What it has found, until it has caught up and takes over the roll. */
  found?: Map<string, Entry>
  isStale: boolean
}

/** Follows a service's instances. Resolves when it has caught up, and fails if that takes beyond `timeoutMs`. */
export async function discover (
  store: ReadableStore,
  name: string,
  options: DiscoverOptions = {}
): Promise<ServiceView> {
  checkReading('discover', store, options)
  return View.open(store, name, options)
}

const areSame = (a: readonly Entry[], b: readonly Entry[]): boolean =>
  equalLists(a, b, (one, other) => one.fingerprint === other.fingerprint)

/**
 * A watch takes some seconds to notice that the network is gone, and meanwhile instances seem to die. So each expiry is
 * checked by a read. If that fails, or finds the instance alive, the view is stale until a fresh watch has caught up.
 */
export class View implements ServiceView {
  stale = false
  hasEnded = false
  private readonly key: string
  private readonly clock: Clock
  private readonly roll = new Roll(() => this.wakeUp())
  private readonly firstCatchUp = Promise.withResolvers<void>()
  private readonly recovering: Routine
  private change = Promise.withResolvers<void>()
  /** The run that keeps the roll. */
  private current?: Run
  /** The run that is to take over. */
  private next?: Run
  private needsFreshRun = false
  private hasOpened = false

  private constructor (
    private readonly source: Trusted,
    private readonly name: string,
    private readonly options: DiscoverOptions
  ) {
    this.key = keyOfService(name, options.owner)
    this.clock = options.clock ?? systemClock
    this.recovering = new Routine(this.clock, DISCOVERY.retryMs, () => this.recover(), error => this.report(error))
  }

  static async open (store: ReadableStore, name: string, options: DiscoverOptions): Promise<View> {
    const { signal, timeoutMs = DEFAULT_TIMEOUT_MS } = options
    signal?.throwIfAborted()
    const view = new View(trusted(store, options.signers, options.clock), serviceNameOf(name), options)
    try {
      await withTimeout(view.clock, timeoutMs, signal, async () => {
        void view.follow()
        await view.firstCatchUp.promise
      })
    } catch (error) {
      view.end()
      if (!hasCode(error, 'ERR_TIMEOUT')) throw error
      const fault = `Too few servers answered within ${timeoutMs} ms to tell the instances of ${view.name}`
      throw new DrsError('ERR_UNREACHABLE', `${fault}; check the node's peers, or try again`)
    }
    signal?.addEventListener('abort', view.end)
    return view
  }

  get instances (): readonly Instance[] {
    return this.roll.instances
  }

  /** The instances with their ends. */
  get entries (): readonly Entry[] {
    return this.roll.all
  }

  async* [Symbol.asyncIterator] (): AsyncGenerator<readonly Instance[]> {
    let told: readonly Entry[] | undefined
    while (!this.hasEnded) {
      if (told != null && areSame(told, this.roll.all)) {
        await this.change.promise
      } else {
        told = this.roll.all
        yield this.roll.instances
      }
    }
  }

  async stop (): Promise<void> {
    this.end()
  }

  private readonly end = (): void => {
    this.hasEnded = true
    this.stale = true
    this.options.signal?.removeEventListener('abort', this.end)
    this.current?.controller.abort()
    this.next?.controller.abort()
    void this.recovering.stop()
    this.wakeUp()
  }

  private wakeUp (): void {
    this.change.resolve()
    this.change = Promise.withResolvers()
  }

  private async follow (): Promise<void> {
    const run: Run = this.next = { controller: new AbortController(), found: new Map(), isStale: false }
    const { signal } = run.controller
    const onStale = (isStale: boolean): void => {
      run.isStale = isStale
      this.reviewStaleness()
    }
    try {
      const watching = { signers: this.source.signers, signal, onStale, onCaughtUp: () => this.handOverTo(run) }
      for await (const event of this.source.store.watch(this.key, withoutBlanks(watching))) {
        if (!signal.aborted) this.take(run, event)
      }
      throw new DrsError('ERR_NOT_STARTED', 'The node has stopped')
    } catch (error) {
      if (!signal.aborted) this.onBroken(run, error)
    }
  }

  private handOverTo (run: Run): void {
    if (run.controller.signal.aborted) return
    this.current?.controller.abort()
    this.current = run
    this.next = undefined
    this.needsFreshRun = false
    this.roll.replaceAll(run.found ?? new Map())
    run.found = undefined
    void this.recovering.stop()
    this.reviewStaleness()
    this.hasOpened = true
    this.firstCatchUp.resolve()
  }

  private onBroken (run: Run, error: unknown): void {
    if (!this.hasOpened) return this.firstCatchUp.reject(error)
    if (!this.needsFreshRun) this.report(error)
    if (run === this.next) this.next = undefined
    if (run === this.current) this.current = undefined
    this.distrust()
    if (hasCode(error, 'ERR_NOT_STARTED')) this.end()
  }

  private take (run: Run, { type, record, renewal }: WatchEvent): void {
    const slot = slotNameOf(record)
    const known = (run.found ?? this.roll).get(slot)
    if (renewal === true && known != null) {
      known.expiresAt = endOf(record)
      return
    }
    const isPresent = type === 'add' || type === 'update'
    const isNews = renewal !== true && (run === this.current || !this.hasOpened)
    const entry = isPresent ? this.entryIn(record, isNews) : undefined
    if (run.found != null) {
      if (entry == null) run.found.delete(slot)
      else run.found.set(slot, entry)
    } else if (type === 'expire' && !this.stale) {
      void this.checkExpiry(slot, record)
    } else {
      this.roll.set(slot, entry)
    }
  }

  private entryIn (record: DrsRecord, isNews: boolean): Entry | undefined {
    const instance = instanceIn(record, this.name)
    if (instance instanceof DrsError) {
      if (isNews) this.report(instance)
      return undefined
    }
    return hasTags(instance, this.options.tags) ? entryOf(instance, record) : undefined
  }

  private async checkExpiry (slot: string, { id }: DrsRecord): Promise<void> {
    const entry = this.roll.get(slot)
    if (entry == null) return
    const { expiresAt } = entry
    const reading = { id, strict: true, signers: this.source.signers, timeoutMs: DISCOVERY.confirmationMs }
    const isAlive = (record: DrsRecord): boolean =>
      slotNameOf(record) === slot && endOf(record) > this.clock.now() + DISCOVERY.expirySlackMs
    const found = await this.source.store.get(this.key, withoutBlanks(reading)).catch(() => undefined)
    const hasBeenRenewed = this.roll.get(slot) !== entry || entry.expiresAt !== expiresAt
    if (this.hasEnded || hasBeenRenewed) return
    const alive = found?.find(isAlive)
    if (found == null || alive != null) this.distrust()
    this.roll.set(slot, alive == null ? undefined : this.entryIn(alive, false))
  }

  private distrust (): void {
    if (!this.needsFreshRun) this.recovering.start(0)
    this.needsFreshRun = true
    this.reviewStaleness()
  }

  /** Runs every second until a fresh watch has caught up. */
  private recover (): void {
    this.roll.dropExpired(this.clock.now())
    if (this.next == null) void this.follow()
  }

  private reviewStaleness (): void {
    const isStale = this.needsFreshRun || this.current?.isStale === true
    if (this.hasEnded || isStale === this.stale) return
    this.stale = isStale
    callListener(() => this.options.onStale?.(isStale))
  }

  private report (error: unknown): void {
    const { onError } = this.options
    if (onError != null) callListener(() => onError(error as Error))
    else if (!hasCode(error, 'ERR_NOT_STARTED')) warnOnce(messageOf(error))
  }
}
