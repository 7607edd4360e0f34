import { equalBytes } from '../../common/bytes.js'
import { DrsError } from '../../common/errors.js'
import { addressOfRecord } from '../../store/layout.js'
import { itemOf } from '../items.js'
import type { Reservations } from './reservations.js'
import type { PeerName } from '../../network/peers/peer-book.js'
import type { Handler } from '../../network/wire/dispatcher.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Checkpoint } from '../revoke/checkpoint.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'clock' | 'policy' | 'store' | 'verifier'> {
  checkpoint: Checkpoint
  reservations: Reservations
}

/** Locks a slot for one who may write it, if it is free, and answers with what the slot holds. */
export function reserveHandler (parts: Parts): Handler<'reserve'> {
  const { checkpoint, clock, policy, reservations, store, verifier } = parts
  return async (request, caller, key) => {
    const { peer } = caller
    const claim = policy.check(await verifier.verifyReservation(request.claim, clock.now()))
    if (claim.key.position !== key.position || !isMadeFor(claim, peer)) {
      throw new DrsError('ERR_NOT_AUTHORIZED', 'The claim was made for another key or another node')
    }
    claim.checkUnexpired(clock.now())
    await checkpoint.checkIncoming(claim, caller)

    const address = addressOfRecord(claim)
    const granted = reservations.reserve(address, claim.hash, peer)
    const entry = await store.entry(address)
    const stored = entry == null ? undefined : await store.load(entry)
    return { granted, item: stored == null ? undefined : itemOf(stored.entry, stored.packed, clock.now()) }
  }
}

/** Naming the writer's node stops a replica from using the claim to lock the slot elsewhere. */
function isMadeFor (claim: VerifiedRecord, { id }: PeerName): boolean {
  const { value } = claim.fields()
  const holder: unknown = Array.isArray(value) ? value[0] : undefined
  return holder instanceof Uint8Array && equalBytes(holder, id.toMultihash().bytes)
}
