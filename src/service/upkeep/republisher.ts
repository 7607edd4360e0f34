import { utf8 } from '../../common/bytes.js'
import { SERVICE } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { Routine } from '../../common/tasks.js'
import { WHOLE_KEYSPACE, splitZone } from '../../common/zone.js'
import { Flag, KEPT, REPUBLISHED, UNDELIVERED } from '../../store/layout.js'
import type { CopyQueue } from './copy-queue.js'
import type { Zone } from '../../common/zone.js'
import type { Entry } from '../../store/layout.js'
import type { Uses } from '../shared.js'
import type { OwnRecords } from '../write/own-records.js'

interface Parts extends Uses<'attendance' | 'book' | 'clock' | 'limits' | 'onError' | 'repairs' | 'signal' | 'store'> {
  copyQueue: CopyQueue
  ownRecords: OwnRecords
}

const SLICES = splitZone(WHOLE_KEYSPACE, Math.log2(SERVICE.republishRegions))

/**
 * Puts again what this node has published or pinned, one slice of the keyspace at a time, and delivers the writes
 * that found no majority.
 */
export class Republisher {
  private readonly republishing: Routine
  private readonly redelivering: Routine
  private readonly stepMs: number
  private doneUntil = 0

  constructor (private readonly parts: Parts) {
    const { clock, limits, onError } = parts
    this.stepMs = Math.min(SERVICE.republishIntervalMs, limits.leaseMs / 3) / SLICES.length
    this.republishing = new Routine(clock, this.stepMs, async () => this.republish(), onError)
    this.redelivering = new Routine(clock, SERVICE.redeliverIntervalMs, async () => this.redeliver(), onError)
  }

  async load (): Promise<void> {
    const { clock, onError, store } = this.parts
    const note = await store.getNote(REPUBLISHED)
    if (note == null) await this.noteDone(clock.now()).catch(onError)
    // An unreadable note makes everything due.
    else this.doneUntil = Number(new TextDecoder().decode(note)) || 0
  }

  start (): void {
    const { book, repairs } = this.parts
    if (repairs) this.republishing.start()
    book.listeners.add(({ state }) => {
      if (state !== 'up') return
      this.republishing.soon(SERVICE.repairDelayMs)
      this.redelivering.soon(SERVICE.repairDelayMs)
    })
    this.redelivering.start()
  }

  async stop (): Promise<void> {
    await Promise.all([this.republishing.stop(), this.redelivering.stop()])
  }

  /** The clock picks the slice. Steps that were missed, while stopped or cut off, are made up for. */
  private async republish (): Promise<void> {
    const { book, clock, onError } = this.parts
    const lastStep = Math.floor(clock.now() / this.stepMs)
    const doneStep = Math.floor(this.doneUntil / this.stepMs)
    const missed = Math.min(Math.abs(lastStep - doneStep), SLICES.length)
    for (let step = lastStep - missed + 1; step <= lastStep && book.othersUp > 0; step++) {
      // Its own position puts it out of step with other nodes.
      const slice = SLICES[(step + book.self.head) % SLICES.length]
      const count = await this.sendAll(KEPT, slice)
      const isWorthNoting = count > 0 || step === lastStep
      if (book.othersUp > 0 && isWorthNoting) await this.noteDone((step + 0.5) * this.stepMs).catch(onError)
    }
  }

  private async noteDone (time: number): Promise<void> {
    this.doneUntil = time
    await this.parts.store.setNote(REPUBLISHED, utf8(`${Math.floor(time)}`))
  }

  /** A server that is a network of one again, as when it has forgotten its peers, delivers to itself. */
  private async redeliver (): Promise<void> {
    const { attendance, book, store } = this.parts
    if (store.usage.undelivered === 0) return
    const hasReplicas = book.othersUp > 0 || (book.isServer && !attendance.hasPeers)
    if (hasReplicas) await this.sendAll(UNDELIVERED, WHOLE_KEYSPACE)
  }

  /** Resolves with how many there were. */
  private async sendAll (index: string, zone: Zone): Promise<number> {
    const { onError, signal, store } = this.parts
    let count = 0
    for await (const entries of store.entriesListed(index, zone)) {
      await Promise.all(entries.map(async entry => this.send(entry).catch(onError)))
      signal.throwIfAborted()
      count += entries.length
    }
    return count
  }

  private async send (entry: Entry): Promise<void> {
    const { copyQueue, ownRecords } = this.parts
    const delivery = await copyQueue.copyToAll(entry).catch(async error => {
      if (!hasCode(error, 'ERR_REVOKED')) throw error
      await this.endRedelivery(entry)
      return undefined
    })
    if (delivery == null || await ownRecords.giveWay(delivery)) return
    if (delivery.hasMajority || delivery.isRefused) await this.endRedelivery(entry)
  }

  private async endRedelivery (entry: Entry): Promise<void> {
    if ((entry.flags & Flag.undelivered) !== 0) await this.parts.store.clearFlags(entry, Flag.undelivered)
  }
}
