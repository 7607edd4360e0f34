import { unlessAborted } from '../../common/tasks.js'
import { FRESH } from '../../record/schemes/fresh.js'
import { signRecord } from '../../record/sign.js'
import { trapInSuccessor } from '../../record/successor-traps.js'
import { advise } from '../advice.js'
import { fetchBeacon } from './beacon.js'
import type { Ticket } from './slot-queue.js'
import type { Draft } from '../../record/sign.js'
import type { Signer } from '../../record/signature.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Uses } from '../shared.js'

/** What a call to `publish` or `delete` asks for. */
export interface Publication extends Draft {
  ifVersion?: number
  isKeptAlive?: boolean
  /** Told of each record as soon as it is signed. It may refuse by throwing. */
  onSigned?(record: VerifiedRecord): void | Promise<void>
}

export interface SigningParts extends Uses<'clock' | 'health' | 'peerClocks' | 'verifier'> {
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
    const { clock, drandUrl, health, verifier } = this.parts
    const { publication, signer, ticket } = this
    const { signal } = ticket
    signal.throwIfAborted()
    await this.checkFit()

    const needsBeacon = publication.scheme === FRESH && publication.beacon == null && publication.validity === undefined
    const beacon = needsBeacon ? await fetchBeacon(drandUrl, verifier.drandChain, signal) : publication.beacon
    const guard = Math.max(leastGuard, publication.guard ?? 0)
    const draft = Object.assign({}, publication, { expiresInMs: this.lifeMs(), previous, guard, beacon, signal })
    const record = await unlessAborted(signRecord(signer, draft, verifier, clock.now()), signal)
    if (publication.onSigned != null) await unlessAborted(Promise.resolve(publication.onSigned(record)), signal)
    ticket.noteSigned(record)
    advise(ticket.operation, trapInSuccessor(draft) ?? health.loneliness)
    return record
  }

  async checkFit (): Promise<void> {
    const { health } = this.parts
    const { publication, ticket: { operation, signal } } = this
    await health.checkFitToSign(signal)
    if (operation.isStrict === true || publication.ifVersion != null) health.checkStrict()
  }

  /** A kept-alive record gets its life by the peers' clocks. By a slow one, it could end before its renewal. */
  private lifeMs (): number | undefined {
    const { expiresInMs, isKeptAlive } = this.publication
    if (isKeptAlive !== true || typeof expiresInMs !== 'number') return expiresInMs
    return expiresInMs + Math.max(0, -this.parts.peerClocks.skew.provenMs)
  }
}
