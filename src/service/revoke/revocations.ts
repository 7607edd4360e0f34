import { cacheOf } from '../../common/cache.js'
import { elapsedMs } from '../../common/clock.js'
import { REVOCATIONS } from '../../common/defaults.js'
import { DrsError, hasCode } from '../../common/errors.js'
import { unlessAborted, withTimeout } from '../../common/tasks.js'
import { isRevocation, isRevocationsKey } from '../../record/revocation.js'
import { isOfAny } from '../policy.js'
import { Inquiries, textOf } from './inquiries.js'
import type { Answer, GrantName, InquiryParts } from './inquiries.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { SignedHead } from '../../record/verifier.js'

/** `doubtful` says that its owner's revocations were asked for, and could not be read surely. */
export type Validity = 'valid' | 'withdrawn' | 'doubtful'

function grantOf ({ key: { rule }, grantHash }: VerifiedRecord): GrantName | undefined {
  return rule.kind === 'owned' && grantHash != null ? { owner: rule.owner, hash: grantHash } : undefined
}

/**
 * Knows which records are *withdrawn*: those of a revoked grant, those of a barred signer, and a delegate's under the
 * key of its owner's revocations. It asks the network only about the grants that it is shown, and has no timer.
 */
export class Revocations {
  /** Told when more records are withdrawn, with the owner of their keys if they all have the same. */
  readonly listeners = new Set<(owner?: string) => void>()
  private readonly revoked = cacheOf<string, true>(REVOCATIONS.rememberedGrants)
  private readonly answers = cacheOf<string, Answer>(REVOCATIONS.rememberedGrants)
  private readonly barred = new Set<string>()
  private readonly inquiries: Inquiries

  constructor (private readonly parts: InquiryParts) {
    this.inquiries = new Inquiries(parts, {
      onRevocation: revocation => this.note(revocation),
      onAnswer: (grant, answer) => this.answers.set(textOf(grant), answer)
    })
  }

  /** For this run, withdraws all that a peer has signed, and all under its keys. `peer` is its multihash in hex. */
  barSigner (peer: string): void {
    if (this.barred.has(peer)) return
    this.barred.add(peer)
    for (const listener of this.listeners) listener()
  }

  /** Takes note of the record if it is a revocation. */
  note (record: SignedHead): void {
    if (!isRevocation(record)) return
    const name = textOf({ owner: record.signer, hash: record.id })
    if (this.revoked.has(name)) return
    this.revoked.set(name, true)
    for (const listener of this.listeners) listener(record.signer)
  }

  /** False for nearly all records, which then cost nothing more. */
  mayWithdraw (record: VerifiedRecord): boolean {
    return record.isDelegated || this.isBarred(record)
  }

  /** By what is in memory. */
  isWithdrawn (record: VerifiedRecord): boolean {
    if (this.isBarred(record)) return true
    const grant = grantOf(record)
    return grant != null && (isRevocationsKey(record.key) || this.revoked.get(textOf(grant)) === true)
  }

  /** Whether the last look for its grant's revocation was sure, and recent enough for the promised bound. */
  wasConfirmed (record: VerifiedRecord): boolean {
    const grant = grantOf(record)
    if (grant == null) return true
    const answer = this.answers.get(textOf(grant))
    return answer?.isSure === true && elapsedMs(this.parts.clock, answer.askedAt) < REVOCATIONS.boundMs
  }

  /** Undefined if the network would have to be asked. */
  known (record: VerifiedRecord): Validity | undefined {
    if (this.isWithdrawn(record)) return 'withdrawn'
    const grant = grantOf(record)
    if (grant == null) return 'valid'
    const answer = this.answers.get(textOf(grant))
    return answer != null && this.isFresh(answer) ? this.validityBy(answer, record) : undefined
  }

  /** Whether learning about the record would start a read. */
  needsRead (record: VerifiedRecord): boolean {
    const grant = grantOf(record)
    return grant != null && this.known(record) == null && !this.inquiries.isUnderWay(grant)
  }

  /** Asks about the grants that have no fresh answer. At the signal's deadline, those that are left are doubtful. */
  async learn (records: VerifiedRecord[], signal: AbortSignal): Promise<(record: VerifiedRecord) => Validity> {
    const found = new Map(records.map(record => [record, this.known(record)]))
    const delegated = records.filter(({ isDelegated }) => isDelegated)
    const asking = Promise.all(delegated.map(async record => found.set(record, await this.find(record, false))))
    try {
      if (delegated.length > 0) await unlessAborted(asking, signal)
    } catch (error) {
      if (!hasCode(error, 'ERR_TIMEOUT')) throw error
    }
    return record => this.isWithdrawn(record) ? 'withdrawn' : found.get(record) ?? this.known(record) ?? 'doubtful'
  }

  /** For one who must not wait long. Undefined if there is no answer yet, or no room to ask. */
  async learnSoon (record: VerifiedRecord, isForPeer = false): Promise<Validity | undefined> {
    const { clock } = this.parts
    const finding = this.find(record, isForPeer)
    return this.known(record) ??
      withTimeout(clock, REVOCATIONS.patienceMs, undefined, async () => finding).catch(() => undefined)
  }

  /** Asks again about the records' grants, unless that has only just been done. */
  async refresh (records: VerifiedRecord[]): Promise<void> {
    const due = records.filter(record => this.isDue(record, REVOCATIONS.justAskedMs))
    await Promise.all(new Set(due.map(record => this.inquiries.ask(grantOf(record) as GrantName, false))))
  }

  /** Looks for the revocations of the records' grants in this node's own store alone. */
  async recall (records: VerifiedRecord[]): Promise<void> {
    const grants = records.filter(record => !this.isWithdrawn(record)).map(grantOf).filter(grant => grant != null)
    for (const grant of new Map(grants.map(grant => [textOf(grant), grant])).values()) {
      await this.inquiries.recall(grant)
    }
  }

  /** Why a withdrawn record is refused. It is no offence, since its sender may not know. */
  refusalOf (record: VerifiedRecord): DrsError {
    if (this.isBarred(record)) {
      return new DrsError('ERR_REVOKED', "The records of this signer or of this key's owner have been withdrawn")
    }
    const message = isRevocationsKey(record.key)
      ? "No grant covers the key of its owner's revocations; use another name"
      : 'The grant has been revoked; ask its owner for a new one'
    return new DrsError('ERR_REVOKED', message)
  }

  private async find (record: VerifiedRecord, isForPeer: boolean): Promise<Validity | undefined> {
    const known = this.known(record)
    // Asked again before it is stale, so that steady work never waits.
    if (known != null && !this.isDue(record, REVOCATIONS.freshMs / 2)) return known
    const asking = this.inquiries.ask(grantOf(record) as GrantName, isForPeer)
    return known != null || asking == null ? known : this.validityBy(await asking, record)
  }

  private isDue (record: VerifiedRecord, maxAgeMs: number): boolean {
    const grant = grantOf(record)
    if (grant == null || this.isWithdrawn(record)) return false
    const answer = this.answers.get(textOf(grant))
    return answer == null || elapsedMs(this.parts.clock, answer.askedAt) >= maxAgeMs
  }

  /** A slow answer lasts a moment too, or the write that was told to try again would never find one. */
  private isFresh ({ askedAt, endedAt }: Answer): boolean {
    const { clock } = this.parts
    return elapsedMs(clock, askedAt) < REVOCATIONS.freshMs || elapsedMs(clock, endedAt) < REVOCATIONS.slowAnswerLifeMs
  }

  private validityBy ({ isSure }: Answer, record: VerifiedRecord): Validity {
    if (this.isWithdrawn(record)) return 'withdrawn'
    return isSure ? 'valid' : 'doubtful'
  }

  private isBarred (record: VerifiedRecord): boolean {
    return this.barred.size > 0 && isOfAny(this.barred, record)
  }
}
