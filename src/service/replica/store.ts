import { DrsError, hasCode } from '../../common/errors.js'
import { addressOfRecord } from '../../store/layout.js'
import type { Intake } from './intake.js'
import type { Reservations } from './reservations.js'
import type { Handler } from '../../network/wire/dispatcher.js'
import type { Outcome } from '../../store/merge.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'pauses' | 'policy' | 'store'> {
  intake: Intake
  reservations: Reservations
}

/** Validates a record and answers once it is on disk. */
export function storeHandler ({ book, intake, pauses, policy, reservations, store }: Parts): Handler<'store'> {
  return async ({ bundle, live, guard, once, owed, token }, caller, key) => {
    const { peer } = caller
    const mayBeOld = pauses.hasOneJustEnded
    const record = await policy.admit(bundle, key)
    // A writer that is still there sends it again, unless it holds a lock: then a refusal would fail its write.
    if (mayBeOld && token == null && record.ttlMs !== Infinity) {
      throw new DrsError('ERR_BUSY', 'The replica was paused, and cannot tell how much of the time to live is left')
    }
    // What a server copies here, this node would otherwise pull from it. A client's copy is as new as any write.
    const isServersCopy = live != null && book.find(peer)?.state === 'up'
    const allowance = !isServersCopy ? undefined : owed === true ? 'needed' : 'copy'
    const terms = { liveMs: live, guardMs: guard, once, allowance } as const
    const write = (): Promise<Outcome> => intake.take(record, peer, terms, caller)
    if (token == null) return await write()
    try {
      return await reservations.commit(record, token, peer, write)
    } catch (error) {
      const held = hasCode(error, 'ERR_NOT_RESERVED') ? await store.entry(addressOfRecord(record)) : undefined
      if (held?.hash !== record.hash) throw error
      // As after a restart. A writer takes this code to mean that the outcome is unknown, and not that it was refused.
      throw new DrsError('ERR_BUSY', 'The record is stored, but this replica cannot tell whether it had the lock')
    }
  }
}
