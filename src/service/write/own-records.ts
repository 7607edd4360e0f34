import { DrsError, hasCode } from '../../common/errors.js'
import { QuorumError } from '../../record/record-store.js'
import { Flag, OWN, addressOfRecord } from '../../store/layout.js'
import type { Delivery } from './delivery.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Terms } from '../replica/intake.js'
import type { Uses } from '../shared.js'

type OwnTerms = Pick<Terms, 'once' | 'liveMs'>

export interface Writing extends OwnTerms {
  /** Whether this node keeps the record and puts it again, or only passes it on. */
  keep: boolean
}

/** This node's copies of what it has written, which it puts again for as long as they are their slots' winners. */
export class OwnRecords {
  /** Writes to this node's own store that an acknowledged put left behind. */
  private readonly keeping = new Map<VerifiedRecord, Promise<void>>()

  constructor (private readonly parts: Uses<'book' | 'onError' | 'store'>) {}

  /** In the background, since the writer's fsync would only add to the time of a write that is safe already. */
  keep ({ record, tally }: Delivery, { once, liveMs }: OwnTerms = {}): void {
    const { book, onError, store } = this.parts
    if (tally.answers.has(book.self)) return
    const put = store.put({ record, source: OWN, flags: Flag.published, once, liveMs })
    this.keeping.set(record, put.then(() => {}, onError).finally(() => this.keeping.delete(record)))
  }

  /** Resolves once this node's own store shows the record, if it is being kept. */
  async kept (record: VerifiedRecord): Promise<void> {
    return this.keeping.get(record)
  }

  /** Resolves once this node's own store shows every write that has been acknowledged. */
  async allKept (): Promise<void> {
    await Promise.all(this.keeping.values())
  }

  /** The error for a write that reached no majority. If trying again may help, the record is queued for that. */
  async failureOf (delivery: Delivery, { keep, once, liveMs }: Writing): Promise<DrsError> {
    const { record, holders, refusal, isRefused, shortfall, receipt } = delivery
    const isHeldNowhere = holders.length === 0
    const notQueued = new QuorumError(`${shortfall}; try again`, receipt, false)
    if (isRefused && isHeldNowhere && refusal != null) return refusal
    if (isRefused || !keep) return notQueued
    try {
      await this.parts.store.put({ record, source: OWN, flags: Flag.published | Flag.undelivered, once, liveMs })
    } catch (error) {
      return isHeldNowhere && error instanceof DrsError ? error : notQueued
    }
    const promise = 'the record is kept here, and will be delivered when more servers answer'
    return new QuorumError(`${shortfall}; ${promise}`, receipt, true)
  }

  /** Lets a newer record replace what this node holds in its slot, so that the old one is not served or put again. */
  async giveWay ({ winner, winnerLiveMs }: Delivery): Promise<void> {
    if (winner == null) return
    const { onError, store } = this.parts
    const entry = await store.entry(addressOfRecord(winner))
    if (entry == null || entry.hash === winner.hash) return
    try {
      // With its life, since as a marker it would hide the slot from this node's readers and watchers.
      await store.put({ record: winner, source: entry.source, liveMs: winnerLiveMs, flags: Flag.replica })
    } catch (error) {
      if (!hasCode(error, 'ERR_EXPIRED')) onError(error)
    }
  }
}
