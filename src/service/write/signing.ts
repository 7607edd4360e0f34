import { unlessAborted } from '../../common/tasks.js'
import { FRESH } from '../../record/schemes/fresh.js'
import { signRecord } from '../../record/sign.js'
import { fetchBeacon } from './beacon.js'
import type { Ticket } from './slot-queue.js'
import type { Draft } from '../../record/sign.js'
import type { Signer } from '../../record/signature.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Uses } from '../shared.js'

/** What a call to `publish` or `delete` asks for. */
export interface Publication extends Draft {
  ifVersion?: number
  /** Told of each record as soon as it is signed. It may refuse by throwing. */
  onSigned?(record: VerifiedRecord): void | Promise<void>
}

export interface SigningParts extends Uses<'clock' | 'verifier'> {
  drandUrl: string | undefined
}

/** Signs one publication, as often as its write needs. */
export class Signing {
  constructor (
    private readonly parts: SigningParts,
    readonly signer: Signer,
    readonly publication: Publication,
    private readonly ticket: Ticket
  ) {}

  /** A record that outranks `previous`, and guards the slot at least until `leastGuard`. */
  async signAfter (previous: VerifiedRecord | undefined, leastGuard = 0): Promise<VerifiedRecord> {
    const { clock, drandUrl, verifier } = this.parts
    const { publication, signer, ticket } = this
    const { signal } = ticket
    signal.throwIfAborted()

    const needsBeacon = publication.scheme === FRESH && publication.beacon == null && publication.validity === undefined
    const beacon = needsBeacon ? await fetchBeacon(drandUrl, verifier.drandChain, signal) : publication.beacon
    const draft = { ...publication, previous, guard: Math.max(leastGuard, publication.guard ?? 0), beacon, signal }
    const record = await unlessAborted(signRecord(signer, draft, verifier, clock.now()), signal)
    if (publication.onSigned != null) await unlessAborted(Promise.resolve(publication.onSigned(record)), signal)
    ticket.noteSigned(record)
    return record
  }
}
