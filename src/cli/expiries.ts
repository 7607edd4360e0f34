import { systemClock } from '../common/clock.js'
import { DISCOVERY } from '../common/defaults.js'
import { messageOf } from '../common/errors.js'
import { Routine } from '../common/tasks.js'
import { note } from './output.js'
import type { RecordReply } from '../http/admin-types.js'

/** Gives the watched records, or those with one id. It fails unless the key's owners confirm them. */
export type StrictRead = (id: string | undefined) => AsyncIterable<RecordReply>

/** Under an owned key, delegates share the slot of an id. */
export const slotOf = ({ id, owner, signer }: RecordReply): string => `${id}\0${owner ?? signer}`

/**
 * The records that a watch has called expired. Their renewals may just not have got through, even before the watch
 * knows that it is stale, so each is read again until the network says that it is gone or the watch has news of it.
 */
export class Expiries {
  private readonly doubted = new Map<string, RecordReply>()
  private readonly reading: Routine
  private isFailing = false

  constructor (private readonly read: StrictRead, private readonly onGone: (slot: string) => void) {
    this.reading = new Routine(systemClock, DISCOVERY.retryMs, () => this.confirm(), error => this.onFailure(error))
  }

  doubt (record: RecordReply): void {
    this.doubted.set(slotOf(record), record)
    this.reading.start(0)
  }

  settle (slot: string): void {
    this.doubted.delete(slot)
  }

  async stop (): Promise<void> {
    this.doubted.clear()
    await this.reading.stop()
  }

  private async confirm (): Promise<void> {
    const missing = new Map(this.doubted)
    if (missing.size === 0) return
    const [{ id }] = missing.values()
    for await (const record of this.read(missing.size === 1 ? id : undefined)) {
      const endsAt = record.expires == null ? Infinity : Date.parse(record.expires)
      if (endsAt > systemClock.now() + DISCOVERY.expirySlackMs) missing.delete(slotOf(record))
    }
    this.isFailing = false
    for (const [slot, record] of missing) {
      if (this.doubted.get(slot) === record) this.onGone(slot)
    }
  }

  /** A spell of failures is reported once. */
  private onFailure (error: unknown): void {
    const isNews = !this.isFailing && this.doubted.size > 0
    if (isNews) note(`Records that seem to expire are kept, since a read failed: ${messageOf(error)}.`)
    this.isFailing = true
  }
}
