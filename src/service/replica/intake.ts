import { Flag, OWN } from '../../store/layout.js'
import type { PeerName } from '../../network/peers/peer-book.js'
import type { Caller } from '../../network/wire/responder.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Source } from '../../store/layout.js'
import type { Outcome } from '../../store/merge.js'
import type { Allowance } from '../../store/quotas.js'
import type { Remaining } from '../items.js'
import type { Checkpoint } from '../revoke/checkpoint.js'
import type { Revocations } from '../revoke/revocations.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'clock' | 'policy' | 'store'> {
  checkpoint: Checkpoint
  revocations: Revocations
}

/** With `liveMs` the record comes as a copy, and without as an explicit put. */
export interface Terms extends Partial<Remaining> {
  once?: boolean
  /** Added to `Flag.replica`. */
  flags?: number
  /** Whom to charge, when it is not the sender. */
  source?: Source
  /** For a record that the network has admitted already. Nobody is charged for it. */
  allowance?: Allowance
}

/** The way into the store for a record of which this node is a replica, whether it was sent here or pulled. */
export class Intake {
  constructor (private readonly parts: Parts) {}

  /**
   * For a record that was sent here. It must have been admitted. An explicit put, unlike a copy, must be of one that is
   * still valid.
   */
  async take (record: VerifiedRecord, from: PeerName, terms: Terms, caller?: Caller): Promise<Outcome> {
    const { clock, checkpoint, revocations } = this.parts
    if (terms.liveMs == null) record.checkUnexpired(clock.now())
    if (revocations.mayWithdraw(record)) await checkpoint.checkIncoming(record, caller)
    return this.put(record, from, terms)
  }

  /** Undefined if it is left where it is. `mayWait` says that no change of owners depends on it. */
  async takePulled (
    record: VerifiedRecord,
    from: PeerName,
    { allowance, mayWait, ...remaining }: Remaining & { allowance: Allowance, mayWait: boolean }
  ): Promise<Outcome | undefined> {
    const { checkpoint, revocations } = this.parts
    const needsCheck = revocations.mayWithdraw(record)
    const terms = needsCheck ? await checkpoint.termsOfPulled(record, remaining, mayWait) : remaining
    return terms == null ? undefined : this.put(record, from, { ...terms, allowance })
  }

  private async put (record: VerifiedRecord, from: PeerName, terms: Terms): Promise<Outcome> {
    const { checkpoint, policy, revocations, store } = this.parts
    const { liveMs, guardMs, once, allowance, flags = 0 } = terms
    policy.checkAllowed(record)
    await policy.checkAccepted(record, from.id)
    const source = this.sourceFor(from, terms)
    const offer = { record, source, allowance, liveMs, guardMs, once, flags: flags | Flag.replica }
    const outcome = await store.put(offer)
    revocations.note(record)
    return outcome.status === 'stale' && await checkpoint.restoreSlotOf(record) ? store.put(offer) : outcome
  }

  private sourceFor (from: PeerName, { source, allowance }: Terms): Source {
    if (source != null) return source
    return allowance != null || from === this.parts.book.self ? OWN : from.position.slice(0, OWN.length)
  }
}
