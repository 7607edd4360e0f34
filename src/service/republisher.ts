import { SERVICE } from '../common/defaults.js'
import { Routine } from '../common/tasks.js'
import { WHOLE_KEYSPACE, splitZone } from '../common/zone.js'
import { Flag, KEPT, UNDELIVERED } from '../store/layout.js'
import { adoptWinner } from './writer.js'
import type { Context } from './context.js'
import type { Copier } from './copier.js'
import type { Zone } from '../common/zone.js'
import type { Entry } from '../store/layout.js'

const REGIONS = splitZone(WHOLE_KEYSPACE, Math.log2(SERVICE.republishRegions))

/** Puts again what this node has published or pinned, one region at a time, and delivers the writes that found no majority. */
export class Republisher {
  private readonly republishing: Routine
  private readonly redelivering: Routine
  private readonly stepMs: number
  private lastStep = 0

  constructor (private readonly context: Context, private readonly copier: Copier) {
    const { clock, limits, onError } = context
    this.stepMs = Math.min(SERVICE.republishIntervalMs, limits.leaseMs / 3) / REGIONS.length
    this.republishing = new Routine(clock, this.stepMs, async () => this.republish(), onError)
    this.redelivering = new Routine(clock, SERVICE.redeliverIntervalMs, async () => this.redeliver(), onError)
  }

  start (): void {
    const { network, repairs } = this.context
    this.lastStep = this.stepNow()
    if (repairs) this.republishing.start()
    network.book.listeners.add(({ state }) => {
      for (const routine of state === 'up' ? [this.republishing, this.redelivering] : []) routine.soon(SERVICE.repairDelayMs)
    })
    this.redelivering.start()
  }

  async stop (): Promise<void> {
    await Promise.all([this.republishing.stop(), this.redelivering.stop()])
  }

  /** The clock picks the region, so that restarts starve none. Nodes are out of step with each other. */
  private stepNow (): number {
    return Math.floor(this.context.clock.now() / this.stepMs) + this.context.network.book.self.head
  }

  private async republish (): Promise<void> {
    const step = this.stepNow()
    // Steps that were missed, asleep or cut off, are made up for.
    if (this.context.network.book.othersUp === 0) return
    const missed = Math.min(Math.abs(step - this.lastStep), REGIONS.length)
    this.lastStep = step
    for (let back = missed - 1; back >= 0; back--) await this.spreadAll(KEPT, REGIONS[(step - back) % REGIONS.length])
  }

  private async redeliver (): Promise<void> {
    const { network, store } = this.context
    if (store.usage.undelivered > 0 && network.book.othersUp > 0) await this.spreadAll(UNDELIVERED, WHOLE_KEYSPACE)
  }

  private async spreadAll (index: string, zone: Zone): Promise<void> {
    const { onError, signal, store } = this.context
    for await (const entries of store.entriesListed(index, zone)) {
      signal.throwIfAborted()
      await Promise.all(entries.map(async entry => this.spread(entry).catch(onError)))
    }
  }

  private async spread (entry: Entry): Promise<void> {
    const delivery = await this.copier.spread(entry)
    if (delivery?.winner != null) await adoptWinner(this.context, delivery.winner)
    else if ((entry.flags & Flag.undelivered) !== 0 && (delivery?.hasMajority === true || delivery?.isRefused === true)) await this.context.store.clearFlags(entry, Flag.undelivered)
  }
}
