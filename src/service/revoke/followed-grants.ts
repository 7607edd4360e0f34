import { REVOCATIONS } from '../../common/defaults.js'
import { Routine, unlessAborted } from '../../common/tasks.js'
import type { Revocations } from './revocations.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Uses } from '../shared.js'
import type { LiveSlots } from '../watch/live-slots.js'

export interface FollowedGrantsParts extends Uses<'clock' | 'log'> {
  revocations: Revocations
}

/**
 * Keeps asking about the grants of a followed key's records, for as long as it has any. It polls, since a subscription
 * can fail in silence for longer than a revocation may take.
 */
export class FollowedGrants {
  /** Whether the key has a record whose grant may have been revoked, for all that this node can learn. */
  isInDoubt = false
  private readonly polling: Routine

  /** `signal` aborts when the key is no longer followed. */
  constructor (
    private readonly parts: FollowedGrantsParts,
    private readonly slots: LiveSlots,
    private readonly signal: AbortSignal,
    private readonly onDoubtChanged: () => void
  ) {
    const onError = (error: unknown): void => parts.log('following grants failed - %e', error)
    this.polling = new Routine(parts.clock, REVOCATIONS.pollMs, async () => this.poll(), onError)
  }

  /** Call with each copy before the slots are offered it. */
  note ({ record, unconfirmed }: Copy): void {
    if (!record.isDelegated || this.signal.aborted) return
    this.polling.start()
    if (unconfirmed === true) this.setDoubt(true)
  }

  async stop (): Promise<void> {
    await this.polling.stop()
  }

  private async poll (): Promise<void> {
    const { revocations } = this.parts
    await unlessAborted(revocations.refresh(this.delegated()), this.signal)
    const records = this.delegated()
    this.setDoubt(records.some(record => !revocations.wasConfirmed(record)))
    if (records.length === 0) void this.polling.stop()
  }

  private delegated (): VerifiedRecord[] {
    return this.slots.occupied().map(slot => (this.slots.get(slot) as Copy).record).filter(record => record.isDelegated)
  }

  private setDoubt (isInDoubt: boolean): void {
    if (isInDoubt === this.isInDoubt) return
    this.isInDoubt = isInDoubt
    this.onDoubtChanged()
  }
}
