import { NETWORK, SERVICE } from '../../common/defaults.js'
import { Routine } from '../../common/tasks.js'
import { isVisible } from '../../record/result.js'
import { compareRecords, outranksAcrossGrants } from '../../record/verified.js'
import { leastCertain } from '../read/reading.js'
import type { LiveSlots } from './live-slots.js'
import type { Certainty } from '../../network/routing/poll.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot, VerifiedRecord } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Reader } from '../read/reader.js'
import type { Reading } from '../read/reading.js'
import type { Revocations } from '../revoke/revocations.js'
import type { Uses } from '../shared.js'

export interface PushProofsParts extends Uses<'clock' | 'log'> {
  reader: Reader
  revocations: Revocations
}

/** What is needed of the `Feed`. */
interface Proving {
  key: RecordKey
  slots: LiveSlots
  /** Aborts when the key is no longer followed. */
  signal: AbortSignal
  offer(copy: Copy, isSurmised: boolean): void
  /** The record would empty its slot, and has been held back since its grant is in doubt. */
  onContender(record: VerifiedRecord): void
  onUnsure(certainty: Certainty): void
  onFailure(): void
}

/** Holds pushed records until their slots are read, since a deletion or a revocation unknown here may cancel them. */
export class PushProofs {
  private readonly waiting = new Map<Slot, Copy>()
  private readonly proving: Routine

  constructor (private readonly parts: PushProofsParts, private readonly feed: Proving) {
    this.proving = new Routine(parts.clock, SERVICE.watchRereadMs, async () => this.prove(), error => {
      parts.log('reading pushed slots failed - %e', error)
      feed.onFailure()
    })
  }

  get isFull (): boolean {
    return this.waiting.size >= NETWORK.pageEntries
  }

  add (copy: Copy): void {
    const { record } = copy
    const earlier = this.waiting.get(record.slot)
    if (earlier == null || compareRecords(record, earlier.record) > 0) this.waiting.set(record.slot, copy)
    if (!this.feed.signal.aborted) this.proving.start(0)
  }

  async stop (): Promise<void> {
    await this.proving.stop()
  }

  private async prove (): Promise<void> {
    const { feed } = this
    const pushed = [...this.waiting.values()]
    this.waiting.clear()
    if (pushed.length === 0) return
    const { copies: found, certainty } = await this.read(pushed.map(({ record }) => record.slot))
    const isSure = certainty === 'sure'
    // The owners that are away may have the deletion. So the records are marked, and a strict watch waits.
    if (!isSure) feed.onUnsure(certainty)

    const atIssue = [...pushed, ...found.filter(copy => this.wouldEmptySlot(copy))]
    const validityOf = await this.parts.revocations.learn(atIssue.map(({ record }) => record), feed.signal)
    // A mark cannot warn of a record's absence. So only a sure read lets a grant that may not stand empty a slot.
    for (const copy of found) {
      const mustWait = !isSure && this.wouldEmptySlot(copy) && validityOf(copy.record) !== 'valid'
      if (!mustWait) feed.offer(copy, !isSure)
    }
    for (const copy of pushed) {
      const validity = validityOf(copy.record)
      if (validity === 'withdrawn') continue
      if (validity === 'valid') feed.offer(copy, !isSure)
      else if (this.wouldEmptySlot(copy)) feed.onContender(copy.record)
      else feed.offer({ ...copy, unconfirmed: true }, !isSure)
    }
  }

  private async read (slots: Slot[]): Promise<Pick<Reading, 'copies' | 'certainty'>> {
    const { key, signal } = this.feed
    const copies: Copy[] = []
    let certainty: Certainty = 'sure'
    for await (const page of this.parts.reader.pages(key, { slots }, { signal }, 'brief')) {
      certainty = leastCertain(certainty, page.certainty)
      copies.push(...page.copies)
    }
    return { copies, certainty }
  }

  /** Whether it is a delegate's, and would take another's record out of view with nothing in its place. */
  private wouldEmptySlot (copy: Copy): boolean {
    const { record } = copy
    const now = this.parts.clock.now()
    const held = this.feed.slots.get(record.slot)
    if (!record.isDelegated || isVisible(copy, now) || held == null || !isVisible(held, now)) return false
    return outranksAcrossGrants(record, held.record)
  }
}
