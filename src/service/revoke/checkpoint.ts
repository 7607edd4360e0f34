import { remainingMs } from '../../common/clock.js'
import { REVOCATIONS } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { compareRecords, outranksAcrossGrants } from '../../record/verified.js'
import { Flag, OWN, addressOfRecord } from '../../store/layout.js'
import { remainingOf } from '../items.js'
import { lapseIfWithdrawn } from './lapse.js'
import type { InquiryParts } from './inquiries.js'
import type { Revocations } from './revocations.js'
import type { Caller } from '../../network/wire/responder.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Copy, Remaining } from '../items.js'

interface Parts extends InquiryParts {
  revocations: Revocations
}

/** Keeps withdrawn records from being written, and from replacing others in this node's store. */
export class Checkpoint {
  constructor (private readonly parts: Parts) {}

  /** For what this node is about to send. In doubt it is sent, since the replicas judge it too. */
  async checkOutgoing (record: VerifiedRecord): Promise<void> {
    if (await this.parts.revocations.learnSoon(record) === 'withdrawn') await this.refuse(record)
  }

  /**
   * For what is pushed to this replica, or a claim. One whose grant is doubtful passes, so that both sides of a
   * partition stay writable. One that has no answer yet does not, or a flood would be a way round a revocation.
   */
  async checkIncoming (record: VerifiedRecord, caller?: Caller): Promise<void> {
    const { revocations } = this.parts
    if (revocations.needsRead(record)) caller?.charge(REVOCATIONS.requestsARead)
    const validity = await revocations.learnSoon(record, caller != null)
    if (validity === 'withdrawn') await this.refuse(record)
    if (validity == null) {
      throw new DrsError('ERR_BUSY', 'The replica has yet to learn whether the grant has been revoked; try again')
    }
  }

  /**
   * The terms on which to take a pulled record, or undefined to leave it. A withdrawn one is taken as a marker, unless
   * it is outvoted. With `mayWait` it is also left while that cannot be told.
   */
  async termsOfPulled (record: VerifiedRecord, terms: Remaining, mayWait: boolean): Promise<Remaining | undefined> {
    const { clock, revocations, signal, store } = this.parts
    const held = (await store.readSlot(addressOfRecord(record)))?.record
    // Readers judge what replaces nothing of another's, so a newcomer need not ask about every grant that it copies.
    const isRival = held != null && held.grantHash !== record.grantHash
    const mayBeWithdrawn = held != null && terms.liveMs === 0
    const validityOf = isRival || mayBeWithdrawn ? await revocations.learn([record], signal) : undefined
    const wouldReplace = held != null && outranksAcrossGrants(record, held) && !revocations.isWithdrawn(held)
    if (wouldReplace && mayWait && validityOf?.(record) === 'doubtful') return undefined
    if (!revocations.isWithdrawn(record)) return terms

    if (wouldReplace) {
      const winner = await this.sureWinnerAt(record)
      if (winner == null ? mayWait : compareRecords(winner.record, record) < 0) return undefined
    }
    await this.lapseSlotOf(record)
    return { liveMs: 0, guardMs: Math.max(terms.guardMs, remainingMs(record.end, clock.now())) }
  }

  /** For a record that has lost here. If it lost to one that is outvoted, restores the slot, and resolves with true. */
  async restoreSlotOf (loser: VerifiedRecord): Promise<boolean> {
    const { clock, revocations, store } = this.parts
    if (loser.key.rule.kind !== 'owned' || revocations.isWithdrawn(loser)) return false
    const held = (await store.readSlot(addressOfRecord(loser)))?.record
    if (held?.isDelegated !== true || held.grantHash === loser.grantHash) return false
    if (await revocations.learnSoon(held, true) !== 'withdrawn') return false

    const winner = await this.sureWinnerAt(held)
    if (winner == null || compareRecords(winner.record, held) >= 0) return false
    const terms = { ...remainingOf(winner, clock.now()), displaces: held.hash }
    await store.put({ record: winner.record, source: OWN, allowance: 'copy', flags: Flag.replica, ...terms })
    return true
  }

  private async refuse (record: VerifiedRecord): Promise<never> {
    const { log, revocations } = this.parts
    await this.lapseSlotOf(record).catch(error => log('a withdrawn record was left alive - %e', error))
    throw revocations.refusalOf(record)
  }

  private async lapseSlotOf (record: VerifiedRecord): Promise<void> {
    const entry = await this.parts.store.entry(addressOfRecord(record))
    if (entry != null) await lapseIfWithdrawn(this.parts, entry)
  }

  private async sureWinnerAt ({ key, slot }: VerifiedRecord): Promise<Copy | undefined> {
    const { log, operations, readerOf } = this.parts
    try {
      const { copies, certainty } = await operations.run(
        { timeoutMs: REVOCATIONS.patienceMs },
        async operation => readerOf().read(key, { slots: [slot] }, operation, 'none')
      )
      return certainty === 'sure' ? copies.find(({ record }) => record.slot === slot) : undefined
    } catch (error) {
      log('reading the slot of a withdrawn record failed - %e', error)
      return undefined
    }
  }
}
