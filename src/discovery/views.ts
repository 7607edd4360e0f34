import { elapsedMs } from '../common/clock.js'
import { DISCOVERY } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { withoutBlanks } from '../common/options.js'
import { Routine, withTimeout } from '../common/tasks.js'
import { TokenBucket } from '../common/token-bucket.js'
import { fingerprintOf } from './instance.js'
import { readService } from './names.js'
import { View } from './view.js'
import type { ReadableStore, Trust } from './interface.js'
import type { Entry } from './roll.js'
import type { Clock } from '../common/clock.js'

interface Options extends Trust {
  clock: Clock
  onError(error: Error): void
  onStale(name: string, isStale: boolean): void
}

interface Kept {
  opening: Promise<View>
  view?: View
  usedAt: number
  /** When a read last bore the view out. */
  confirmedAt: number
  confirming?: Promise<readonly Entry[] | undefined>
}

export interface Sighting {
  entries: readonly Entry[]
  isStale: boolean
}

/** A bounded set of views, for answering strangers. Each opens when its name is first asked for. */
export class Views {
  /** The least recently used come first. */
  private readonly byName = new Map<string, Kept>()
  private readonly reads = new TokenBucket(DISCOVERY.coldReadsPerSecond, 2 * DISCOVERY.coldReadsPerSecond)
  private readonly controller = new AbortController()
  private readonly sweeping: Routine

  constructor (private readonly store: ReadableStore, private readonly options: Options) {
    const onError = (error: unknown): void => options.onError(error as Error)
    this.sweeping = new Routine(options.clock, DISCOVERY.idleViewMs / 10, () => this.closeIdle(), onError)
    this.sweeping.start()
  }

  get size (): number {
    return this.byName.size
  }

  /** From memory, once the view has opened. `name` must be in lower case. */
  async look (name: string): Promise<Sighting> {
    const { view, opening } = this.keep(name)
    const { clock } = this.options
    const { entries, stale } = view ?? await withTimeout(clock, DISCOVERY.answerMs, undefined, async () => opening)
    const now = clock.now()
    const isAlive = ({ expiresAt }: Entry): boolean => expiresAt > now
    if (entries.every(isAlive)) return { entries, isStale: stale }
    // It may be dead and not dropped yet, as after a pause. Or it was put again unchanged, of which no watch tells.
    const confirmed = stale ? undefined : await this.lookAgain(name).catch(() => undefined)
    return { entries: confirmed ?? entries.filter(isAlive), isStale: true }
  }

  /** For saying that something is not there: the instances as the network has confirmed them within a second. */
  async lookAgain (name: string): Promise<readonly Entry[]> {
    const kept = this.keep(name)
    const view = await kept.opening
    if (!view.stale && elapsedMs(this.options.clock, kept.confirmedAt) < DISCOVERY.confirmedForMs) return view.entries
    kept.confirming ??= this.confirm(name, kept, view).finally(() => { kept.confirming = undefined })
    return await kept.confirming ?? view.entries
  }

  async stop (): Promise<void> {
    this.controller.abort(new DrsError('ERR_NOT_STARTED', 'The daemon is stopping'))
    for (const name of this.byName.keys()) this.close(name)
    await this.sweeping.stop()
  }

  /** Gives what the network has, if the view does not have the same. */
  private async confirm (name: string, kept: Kept, view: View): Promise<readonly Entry[] | undefined> {
    const { clock, owner, signers } = this.options
    this.spendRead()
    const askedAt = clock.now()
    const { instances } = await readService(this.store, name, { owner, signers, timeoutMs: DISCOVERY.answerMs })
    // With no life left, so that nobody keeps the answer.
    const read = instances.map(instance => ({ instance, fingerprint: fingerprintOf(instance), expiresAt: askedAt }))
    const known = new Set(view.entries.map(({ fingerprint }) => fingerprint))
    if (read.length !== known.size || read.some(({ fingerprint }) => !known.has(fingerprint))) return read
    kept.confirmedAt = askedAt
    return undefined
  }

  private keep (name: string): Kept {
    this.controller.signal.throwIfAborted()
    const kept = this.byName.get(name) ?? this.open(name)
    kept.usedAt = this.options.clock.now()
    this.byName.delete(name)
    this.byName.set(name, kept)
    return kept
  }

  private open (name: string): Kept {
    const { clock, onError, onStale, owner, signers } = this.options
    this.spendRead()
    if (this.byName.size >= DISCOVERY.maxViews) this.makeRoom()
    const trust = withoutBlanks({ owner, signers })
    const options = { ...trust, clock, onError, onStale: (isStale: boolean) => onStale(name, isStale) }
    const kept: Kept = { opening: View.open(this.store, name, options), usedAt: 0, confirmedAt: -Infinity }
    kept.opening.then(view => {
      kept.view = view
      if (!view.stale) kept.confirmedAt = clock.now()
    }, () => {
      if (this.byName.get(name) === kept) this.byName.delete(name)
    })
    return kept
  }

  private spendRead (): void {
    if (!this.reads.tryTake(this.options.clock.now())) {
      throw new DrsError('ERR_BUSY', 'Too many names that are not in memory are being asked for; try again')
    }
  }

  /** Names that lead nowhere go first, so that a flood of them does not push the real services out. */
  private makeRoom (): void {
    const opened = [...this.byName].filter(([, { view }]) => view != null)
    const [name] = opened.find(([, { view }]) => view?.entries.length === 0) ?? opened[0] ?? []
    if (name == null) throw new DrsError('ERR_BUSY', 'Too many names are being looked up at once; try again')
    this.close(name)
  }

  private closeIdle (): void {
    for (const [name, { usedAt, view }] of this.byName) {
      const lifeMs = view?.entries.length === 0 ? DISCOVERY.idleViewMs / 10 : DISCOVERY.idleViewMs
      if (elapsedMs(this.options.clock, usedAt) > lifeMs) this.close(name)
    }
  }

  private close (name: string): void {
    this.byName.get(name)?.opening.then(async view => view.stop(), () => {})
    this.byName.delete(name)
  }
}
