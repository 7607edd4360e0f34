import { Flag, OWN } from '../../store/layout.js'
import type { Context } from '../context.js'
import type { Remaining } from '../items.js'
import type { PeerName } from '../../network/peers/peer-book.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Source } from '../../store/layout.js'
import type { Outcome } from '../../store/merge.js'

export interface Intake extends Partial<Remaining> {
  once?: boolean
  /** Added to `Flag.replica`. */
  flags?: number
  /** Whom to charge, when it is not the sender. */
  source?: Source
}

/** Stores an admitted record as one of its replicas. An explicit put, unlike a copy, must be of a record that is still valid. */
export async function storeAsReplica (context: Context, record: VerifiedRecord, from: PeerName, intake: Intake): Promise<Outcome> {
  const { clock, network, policy, store } = context
  const { liveMs, guardMs, once, flags = 0 } = intake
  if (liveMs == null) record.checkUnexpired(clock.now())
  await policy.checkAccepted(record, from.id)
  const source = intake.source ?? (from === network.book.self ? OWN : from.position.slice(0, OWN.length))
  return await store.put({ record, source, liveMs, guardMs, once, flags: flags | Flag.replica })
}
