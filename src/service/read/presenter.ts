import { DrsError } from '../../common/errors.js'
import { bestFirst, isVisible, openedResultOf, resultOf } from '../../record/result.js'
import { signedBy } from '../policy.js'
import type { ReadOptions } from '../interface.js'
import type { Clock } from '../../common/clock.js'
import type { Limits } from '../../common/limits.js'
import type { DrsRecord, HeldRecord } from '../../record/result.js'
import type { SignedHead } from '../../record/verifier.js'
import type { PrivateKey } from '@libp2p/interface'

/** Turns held records into what one caller asked to see. */
export class Presenter {
  readonly isSignerWanted: (record: SignedHead) => boolean
  private keys?: Promise<PrivateKey[]> | PrivateKey[]

  constructor (
    private readonly parts: { clock: Clock, limits: Limits },
    options: ReadOptions,
    private readonly ownKeys: () => Promise<PrivateKey[]>
  ) {
    if (options.decryptWith != null && !Array.isArray(options.decryptWith)) {
      throw new DrsError('ERR_INVALID_ARGUMENT', 'decryptWith must be a list of private keys')
    }
    this.isSignerWanted = signedBy(options.signers)
    this.keys = options.decryptWith
  }

  /** Time is checked at each call, however long ago the signature was. */
  shows (held: HeldRecord): boolean {
    return isVisible(held, this.parts.clock.now()) && this.isSignerWanted(held.record)
  }

  async present (held: HeldRecord): Promise<DrsRecord> {
    if (held.record.sealed == null) return resultOf(held)
    this.keys ??= this.ownKeys()
    return openedResultOf(held, await this.keys, this.parts.limits)
  }

  /** The visible ones, best first. */
  async presentAll (records: HeldRecord[]): Promise<DrsRecord[]> {
    const results = []
    for (const held of records.filter(held => this.shows(held)).sort(bestFirst)) {
      // Only a sealed value is worth an await.
      results.push(held.record.sealed == null ? resultOf(held) : await this.present(held))
    }
    return results
  }
}
