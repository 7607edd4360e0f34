import { bytesField, countField, hashField, optional } from '../../network/wire/message.js'
import { addressOfRecord } from '../../store/layout.js'
import { storeAsReplica } from './intake.js'
import type { Handler } from '../../network/network.js'
import type { Outcome } from '../../store/merge.js'
import type { Context } from '../context.js'
import type { Reservations } from './reservations.js'

/** Validates a record and answers once it is on disk. */
export function storeHandler (context: Context, reservations: Reservations): Handler {
  return {
    isKeyed: true,
    async answer (request, { peer }, key) {
      const liveMs = optional(request.live, countField, 'live')
      const guardMs = optional(request.guard, countField, 'guard')
      const token = optional(request.token, hashField, 'token')
      const record = await context.policy.admit(bytesField(request.bundle, 'bundle'), key)
      const write = (): Promise<Outcome> => storeAsReplica(context, record, peer, { liveMs, guardMs, once: request.once === true })
      const { status, other } = await (token == null ? write() : reservations.commit(addressOfRecord(record), token, peer, write))
      return other == null ? { status } : { status, other }
    }
  }
}
