import { elapsedMs } from '../../common/clock.js'
import { REVOCATIONS } from '../../common/defaults.js'
import { Routine, unlessAborted } from '../../common/tasks.js'
import { compareRecords } from '../../record/verified.js'
import type { Revocations } from './revocations.js'
import type { Slot, VerifiedRecord } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Uses } from '../shared.js'
import type { LiveSlots } from '../watch/live-slots.js'

export interface FollowedGrantsParts extends Uses<'clock' | 'log'> {
  revocations: Revocations
}

interface Listener {
  onDoubtChanged(): void
  /** A contender's grant is no longer in doubt, so a read can now tell what its slot holds. */
  onContestSettled(): void
}

/**
 * Keeps asking about the grants of a followed key's records, for as long as it has any. It polls, since a subscription
 * can fail in silence for longer than a revocation may take.
 */
export class FollowedGrants {
  /** Whether the key has a record whose grant may have been revoked, for all that this node can learn. */
  isInDoubt = false
  private readonly polling: Routine
  /** The records that would empty their slots, and are held back while their grants are in doubt. */
  private readonly contenders = new Map<Slot, VerifiedRecord>()
  /** Delegates' deletions of others' records. Each is followed until an earlier revocation would have been heard of. */
  private readonly deletions = new Map<Slot, { record: VerifiedRecord, at: number }>()

  /** `signal` aborts when the key is no longer followed. */
  constructor (
    private readonly parts: FollowedGrantsParts,
    private readonly slots: LiveSlots,
    private readonly signal: AbortSignal,
    private readonly listener: Listener
  ) {
    const onError = (error: unknown): void => parts.log('following grants failed - %e', error)
    this.polling = new Routine(parts.clock, REVOCATIONS.pollMs, async () => this.poll(), onError)
  }

  /** Call with each copy before the slots are offered it. */
  note ({ record, unconfirmed, contender }: Copy): void {
    if (contender != null) this.noteContender(contender)
    if (!record.isDelegated || this.signal.aborted) return
    this.polling.start()
    if (unconfirmed === true) this.setDoubt(true)
    const held = this.slots.get(record.slot)?.record
    const deletesAnothers = record.isTombstone && held?.isTombstone === false && held.grantHash !== record.grantHash
    if (deletesAnothers) this.deletions.set(record.slot, { record, at: this.parts.clock.now() })
  }

  noteContender (record: VerifiedRecord): void {
    if (this.signal.aborted) return
    this.contenders.set(record.slot, record)
    this.polling.start()
    this.setDoubt(true)
  }

  /** Whether the record's place in its slot hangs on a grant that may be in doubt. */
  castDoubtOn ({ isDelegated, slot }: VerifiedRecord): boolean {
    return this.isInDoubt && (isDelegated || this.contenders.has(slot))
  }

  async stop (): Promise<void> {
    await this.polling.stop()
  }

  private async poll (): Promise<void> {
    const { revocations } = this.parts
    await unlessAborted(revocations.refresh([...this.atStake(), ...this.recentDeletions()]), this.signal)
    this.settleContests()
    const records = this.atStake()
    this.setDoubt(records.some(record => !revocations.wasConfirmed(record)))
    if (records.length === 0 && this.deletions.size === 0) void this.polling.stop()
  }

  private settleContests (): void {
    const { revocations } = this.parts
    for (const [slot, record] of this.contenders) {
      const held = this.slots.get(slot)
      const isOvertaken = held != null && compareRecords(held.record, record) >= 0
      if (!isOvertaken && !revocations.isWithdrawn(record) && !revocations.wasConfirmed(record)) continue
      this.contenders.delete(slot)
      if (!isOvertaken) this.listener.onContestSettled()
    }
  }

  /** The records whose grants decide what is in view. */
  private atStake (): VerifiedRecord[] {
    const held = this.slots.occupied().map(slot => (this.slots.get(slot) as Copy).record)
    return [...held.filter(record => record.isDelegated), ...this.contenders.values()]
  }

  private recentDeletions (): VerifiedRecord[] {
    for (const [slot, { at }] of this.deletions) {
      if (elapsedMs(this.parts.clock, at) >= REVOCATIONS.boundMs) this.deletions.delete(slot)
    }
    return [...this.deletions.values()].map(({ record }) => record)
  }

  private setDoubt (isInDoubt: boolean): void {
    if (isInDoubt === this.isInDoubt) return
    this.isInDoubt = isInDoubt
    this.listener.onDoubtChanged()
  }
}
