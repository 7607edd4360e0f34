import { Flag, OWN } from '../../store/layout.js'
import type { PeerName } from '../../network/peers/peer-book.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Source } from '../../store/layout.js'
import type { Outcome } from '../../store/merge.js'
import type { Allowance } from '../../store/quotas.js'
import type { Remaining } from '../items.js'
import type { Uses } from '../shared.js'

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
  constructor (private readonly parts: Uses<'book' | 'clock' | 'policy' | 'store'>) {}

  /** The record must have been admitted. An explicit put, unlike a copy, must be of one that is still valid. */
  async take (record: VerifiedRecord, from: PeerName, terms: Terms): Promise<Outcome> {
    const { clock, policy, store } = this.parts
    const { liveMs, guardMs, once, allowance, flags = 0 } = terms
    if (liveMs == null) record.checkUnexpired(clock.now())
    await policy.checkAccepted(record, from.id)
    const source = this.sourceFor(from, terms)
    return await store.put({ record, source, allowance, liveMs, guardMs, once, flags: flags | Flag.replica })
  }

  private sourceFor (from: PeerName, { source, allowance }: Terms): Source {
    if (source != null) return source
    return allowance != null || from === this.parts.book.self ? OWN : from.position.slice(0, OWN.length)
  }
}
