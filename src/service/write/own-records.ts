import { LOAD } from '../../common/defaults.js'
import { DrsError, hasCode } from '../../common/errors.js'
import { isMajority } from '../../network/routing/majority.js'
import { QuorumError } from '../../record/record-store.js'
import { Flag, OWN, addressOfRecord, bytesOf } from '../../store/layout.js'
import { storeFullError } from '../../store/quotas.js'
import type { Delivery } from './delivery.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Terms } from '../replica/intake.js'
import type { Revocations } from '../revoke/revocations.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'clock' | 'limits' | 'onError' | 'store'> {
  revocations: Revocations
}

type OwnTerms = Pick<Terms, 'once' | 'liveMs'>

export interface Writing extends OwnTerms {
  /** Whether this node keeps the record and puts it again, or only passes it on. */
  keep: boolean
}

const sizeOf = ({ packed }: VerifiedRecord): number => bytesOf({ size: packed.byteLength, history: [] })

/** This node's copies of what it has written, which it puts again for as long as they are their slots' winners. */
export class OwnRecords {
  /** Writes to this node's own store that an acknowledged put left behind. */
  private readonly keeping = new Map<VerifiedRecord, Promise<void>>()
  private keepingBytes = 0
  /** The room that is set aside for the records on their way to their replicas. */
  private reservedBytes = 0

  constructor (private readonly parts: Parts) {}

  /**
   * Runs `write` with room set aside for this node's own copy. If there is none, a record that could not do without
   * republishing is refused before it is sent, and any other is only passed on.
   */
  async withRoomFor<T> (record: VerifiedRecord, write: (hasRoom: boolean) => Promise<T>): Promise<T> {
    const { clock, limits, store } = this.parts
    const bytes = sizeOf(record)
    if (!this.fits(bytes) && await store.entry(addressOfRecord(record)) == null) {
      await store.sweep()
      if (!this.fits(bytes)) {
        store.quotas.noteRefused(bytes)
        if (record.isTombstone || record.end <= clock.now() + limits.leaseMs) return write(false)
        const fault = 'This node has no room for its own copy, without which the record would lapse after one lease'
        throw new DrsError('ERR_STORE_FULL', `${fault}. ${storeFullError(limits).message}`)
      }
    }
    this.reservedBytes += bytes
    try {
      return await write(true)
    } finally {
      this.reservedBytes -= bytes
    }
  }

  /**
   * In the background, since the writer's fsync would only add to the time of a write that is safe already. It gives
   * something to wait for only when this node's disk is far behind.
   */
  keep ({ record, tally }: Delivery, { once, liveMs }: OwnTerms = {}): Promise<void> | undefined {
    const { book, onError, store } = this.parts
    if (tally.answers.has(book.self)) return undefined
    const bytes = sizeOf(record)
    this.keepingBytes += bytes
    // Peers may have taken its room meanwhile.
    const put = store.put({ record, source: OWN, allowance: 'needed', flags: Flag.published, once, liveMs })
    const kept = put.then(() => {}, onError).finally(() => {
      this.keeping.delete(record)
      this.keepingBytes -= bytes
    })
    this.keeping.set(record, kept)
    return this.keepingBytes > LOAD.maxUnkeptBytes ? kept : undefined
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
    const notQueued = new QuorumError(isRefused ? shortfall : `${shortfall}; try again`, receipt, false)
    if (isRefused && isHeldNowhere && refusal != null) return refusal
    if (delivery.isCrowdedOut && isHeldNowhere && !delivery.wasStoredBefore) {
      const advice = 'make fewer calls at once, or allow longer'
      return new DrsError('ERR_BUSY', `The replicas had no time for the record; ${advice}`)
    }
    if (isRefused || !keep) return notQueued
    try {
      await this.parts.store.put({ record, source: OWN, flags: Flag.published | Flag.undelivered, once, liveMs })
    } catch (error) {
      return isHeldNowhere && error instanceof DrsError ? error : notQueued
    }
    const promise = 'the record is kept here, and will be delivered when more servers answer'
    return new QuorumError(`${shortfall}; ${promise}`, receipt, true)
  }

  /**
   * Lets a newer record replace what this node holds in its slot, so that the old one is not served or put again.
   * Resolves with whether there was one. A withdrawn record counts only if a majority has shown it.
   */
  async giveWay ({ winner, winnerLiveMs, tally }: Delivery): Promise<boolean> {
    if (winner == null) return false
    const { onError, revocations, store } = this.parts
    const isWidelyHeld = isMajority(tally.set, peer => tally.answers.get(peer)?.status === 'stale')
    if (!isWidelyHeld && await revocations.learnSoon(winner) === 'withdrawn') return false
    const entry = await store.entry(addressOfRecord(winner))
    if (entry == null || entry.hash === winner.hash) return true
    try {
      // With its life, since as a marker it would hide the slot from this node's readers and watchers.
      await store.put({ record: winner, source: OWN, allowance: 'copy', liveMs: winnerLiveMs, flags: Flag.replica })
    } catch (error) {
      if (!hasCode(error, 'ERR_EXPIRED')) onError(error)
    }
    return true
  }

  private fits (bytes: number): boolean {
    const { limits, store } = this.parts
    return store.usage.bytes + this.keepingBytes + this.reservedBytes + bytes <= limits.maxStoreBytes
  }
}
