import { utf8 } from '../../common/bytes.js'
import { SERVICE } from '../../common/defaults.js'
import { Routine } from '../../common/tasks.js'
import { WHOLE_KEYSPACE, splitZone } from '../../common/zone.js'
import { Flag, KEPT, REPUBLISHED, UNDELIVERED } from '../../store/layout.js'
import { adoptWinner } from '../write/own-records.js'
import type { Context } from '../context.js'
import type { Copier } from './copy-queue.js'
import type { Zone } from '../../common/zone.js'
import type { Entry } from '../../store/layout.js'

const REGIONS = splitZone(WHOLE_KEYSPACE, Math.log2(SERVICE.republishRegions))

/** Puts again what this node has published or pinned, one region at a time, and delivers the writes that found no majority. */
export class Republisher {
  private readonly republishing: Routine
  private readonly redelivering: Routine
  private readonly stepMs: number
  private doneUntil = 0

  constructor (private readonly context: Context, private readonly copier: Copier) {
    const { clock, limits, onError } = context
    this.stepMs = Math.min(SERVICE.republishIntervalMs, limits.leaseMs / 3) / REGIONS.length
    this.republishing = new Routine(clock, this.stepMs, async () => this.republish(), onError)
    this.redelivering = new Routine(clock, SERVICE.redeliverIntervalMs, async () => this.redeliver(), onError)
  }

  async load (): Promise<void> {
    const { clock, onError, store } = this.context
    const note = await store.getNote(REPUBLISHED)
    this.doneUntil = note == null ? clock.now() : Number(new TextDecoder().decode(note)) || 0
    if (note == null) await this.noteDone(this.doneUntil).catch(onError)
  }

  start (): void {
    const { network, repairs } = this.context
    if (repairs) this.republishing.start()
    network.book.listeners.add(({ state }) => {
      for (const routine of state === 'up' ? [this.republishing, this.redelivering] : []) routine.soon(SERVICE.repairDelayMs)
    })
    this.redelivering.start()
  }

  async stop (): Promise<void> {
    await Promise.all([this.republishing.stop(), this.redelivering.stop()])
  }

  /** The clock picks the region, out of step with other nodes. Steps that were missed, stopped or cut off, are made up for. */
  private async republish (): Promise<void> {
    const { clock, network: { book }, onError } = this.context
    const last = Math.floor(clock.now() / this.stepMs)
    const missed = Math.min(Math.abs(last - Math.floor(this.doneUntil / this.stepMs)), REGIONS.length)
    for (let step = last - missed + 1; step <= last && book.othersUp > 0; step++) {
      const count = await this.spreadAll(KEPT, REGIONS[(step + book.self.head) % REGIONS.length])
      if (book.othersUp > 0 && (count > 0 || step === last)) await this.noteDone((step + 0.5) * this.stepMs).catch(onError)
    }
  }

  private async noteDone (time: number): Promise<void> {
    this.doneUntil = time
    await this.context.store.setNote(REPUBLISHED, utf8(`${Math.floor(time)}`))
  }

  private async redeliver (): Promise<void> {
    const { network, store } = this.context
    if (store.usage.undelivered > 0 && network.book.othersUp > 0) await this.spreadAll(UNDELIVERED, WHOLE_KEYSPACE)
  }

  /** Resolves with how many there were. */
  private async spreadAll (index: string, zone: Zone): Promise<number> {
    const { onError, signal, store } = this.context
    let count = 0
    for await (const entries of store.entriesListed(index, zone)) {
      await Promise.all(entries.map(async entry => this.spread(entry).catch(onError)))
      signal.throwIfAborted()
      count += entries.length
    }
    return count
  }

  private async spread (entry: Entry): Promise<void> {
    const delivery = await this.copier.spread(entry)
    if (delivery?.winner != null) await adoptWinner(this.context, delivery.winner)
    else if ((entry.flags & Flag.undelivered) !== 0 && (delivery?.hasMajority === true || delivery?.isRefused === true)) await this.context.store.clearFlags(entry, Flag.undelivered)
  }
}
