import { equalBytes } from '../../common/bytes.js'
import { DrsError } from '../../common/errors.js'
import { bytesField, hashField } from '../../network/wire/message.js'
import { addressOfRecord } from '../../store/layout.js'
import { itemOf } from '../items.js'
import type { Handler } from '../../network/network.js'
import type { Context } from '../context.js'
import type { Reservations } from './reservations.js'

/** Locks a slot for one who may write it, if it is free, and answers with what the slot holds. */
export function reserveHandler ({ clock, policy, store, verifier }: Context, reservations: Reservations): Handler & { isKeyed: true } {
  return {
    isKeyed: true,
    async answer (request, { peer }, key) {
      const claim = policy.check(await verifier.verifyReservation(bytesField(request.claim, 'claim'), clock.now()))
      const { value } = claim.fields()
      // Naming the writer's node stops a replica from using the claim to lock the slot elsewhere.
      const holder: unknown = Array.isArray(value) ? value[0] : undefined
      if (claim.key.position !== key.position || !(holder instanceof Uint8Array) || !equalBytes(holder, peer.id.toMultihash().bytes)) {
        throw new DrsError('ERR_NOT_AUTHORIZED', 'The claim was made for another key or another node')
      }
      claim.checkUnexpired(clock.now())

      const address = addressOfRecord(claim)
      const granted = reservations.reserve(address, claim.hash, peer)
      const entry = await store.entry(address)
      const stored = entry == null ? undefined : await store.load(entry)
      return stored == null ? { granted } : { granted, item: itemOf(stored.entry, stored.packed, clock.now()) }
    }
  }
}

export function releaseHandler (reservations: Reservations): Handler & { isKeyed: true } {
  return {
    isKeyed: true,
    answer (request, { peer }, { position }) {
      reservations.release({ position, slot: hashField(request.slot, 'slot') }, hashField(request.token, 'token'), peer)
      return {}
    }
  }
}
