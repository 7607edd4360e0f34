import { addressOfRecord } from '../../store/layout.js'
import type { Intake } from './intake.js'
import type { Reservations } from './reservations.js'
import type { Handler } from '../../network/wire/dispatcher.js'
import type { Outcome } from '../../store/merge.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'policy'> {
  intake: Intake
  reservations: Reservations
}

/** Validates a record and answers once it is on disk. */
export function storeHandler ({ intake, policy, reservations }: Parts): Handler<'store'> {
  return async ({ bundle, live, guard, once, token }, { peer }, key) => {
    const record = await policy.admit(bundle, key)
    const write = (): Promise<Outcome> => intake.take(record, peer, { liveMs: live, guardMs: guard, once })
    return await (token == null ? write() : reservations.commit(addressOfRecord(record), token, peer, write))
  }
}
