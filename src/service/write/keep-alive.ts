import PQueue from 'p-queue'
import { RECORDS, SERVICE } from '../../common/defaults.js'
import { DrsError, hasCode } from '../../common/errors.js'
import { Routine } from '../../common/tasks.js'
import { BlockSet, bundleOf } from '../../record/bundle.js'
import { readGrant } from '../../record/grant.js'
import { endOf } from '../../record/life.js'
import { parseRecord } from '../../record/parse.js'
import { QuorumError } from '../../record/record-store.js'
import { rangeScheme } from '../../record/schemes/range.js'
import { ttlScheme } from '../../record/schemes/ttl.js'
import { signerOf } from '../../record/signature.js'
import { compareRecords } from '../../record/verified.js'
import { addressOfRecord } from '../../store/layout.js'
import type { KeepAlivePlans, Note, Plan } from './keep-alive-plans.js'
import type { Publisher } from './publisher.js'
import type { Publication } from './signing.js'
import type { Packed } from '../../record/bundle.js'
import type { ParsedRecord } from '../../record/parse.js'
import type { Receipt } from '../../record/record-store.js'
import type { Signer } from '../../record/signature.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { AbortableOperation } from '../operation.js'
import type { Reader } from '../read/reader.js'
import type { Uses } from '../shared.js'
import type { PrivateKey } from '@libp2p/interface'

interface Parts extends
  Uses<'clock' | 'health' | 'limits' | 'onError' | 'operations' | 'ownKeys' | 'peerClocks'>,
  Uses<'pressure' | 'signal' | 'verifier'> {
  keepAlivePlans: KeepAlivePlans
  publisher: Publisher
  reader: Reader
}

type Life = Note['life']

const RETRY_MS = 1_000
const UNFIT_RETRY_MS = 5_000
const MIN_RENEWAL_MS = 50
// However far a single peer says that this node's clock is behind.
const MOST_RENEWALS_A_LIFE = 16
const SHORT_LIFE_MS = 600_000
const CHECKS_AT_ONCE = 16

/** Signs the records that asked for it again at half their life, until their slot holds something else. */
export class KeepAlive {
  private readonly plans: KeepAlivePlans
  private readonly routine: Routine
  /** Heartbeats have workers of their own, so that no backlog of long-lived records can hold them up. */
  private readonly urgent = new PQueue({ concurrency: SERVICE.renewalsInFlight })
  private readonly leisurely = new PQueue({ concurrency: SERVICE.copiesInFlight })
  private checking?: Promise<void>

  constructor (private readonly parts: Parts) {
    this.plans = parts.keepAlivePlans
    this.routine = new Routine(parts.clock, SERVICE.repairIntervalMs, () => this.renewDue(), parts.onError)
  }

  start (): void {
    this.routine.start(0)
    this.parts.peerClocks.listeners.add(setBackMs => this.onTimeChanged(setBackMs))
    this.checking = this.checkAll(this.plans.all().sort((a, b) => a.lifeMs - b.lifeMs)).catch(this.parts.onError)
  }

  /** Call after aborting the signal. */
  async stop (): Promise<void> {
    await this.routine.stop()
    await Promise.all([this.checking, this.urgent.onIdle(), this.leisurely.onIdle()])
  }

  /** Publishes a record, and plans its first renewal. */
  async publish (signer: Signer, publication: Publication, operation: AbortableOperation): Promise<Receipt> {
    const life = this.lifeOf(publication)
    let signed: VerifiedRecord
    const onSigned = async (record: VerifiedRecord): Promise<void> => {
      signed = record
      // Looked for only now, since waiting for it any sooner would lose the call its place in the slot's order.
      if (await this.keyOf(signer.peer) != null) return
      const remedy = "sign with the node's key, or one that the keys option returns"
      throw new DrsError('ERR_INVALID_ARGUMENT', `keepAlive must find the signer after a restart; ${remedy}`)
    }
    const replan = async (): Promise<void> => this.plan(signed, life)
    return this.parts.publisher.publish(signer, { ...publication, isKeptAlive: true, onSigned }, operation, replan)
  }

  private lifeOf (publication: Publication): Life {
    const { key, validity, beacon, expires, expiresInMs, notBefore } = publication
    if (validity !== undefined || beacon != null || key.rule.kind === 'ipns') {
      const remedy = 'leave out validity and beacon, and renew IPNS records at their source'
      throw new DrsError('ERR_INVALID_ARGUMENT', `keepAlive must be able to make the validity itself; ${remedy}`)
    }
    if (expires == null && expiresInMs == null) return undefined
    const now = this.parts.clock.now()
    const end = endOf(publication, now)
    return end === Infinity ? null : end - Math.max(now, notBefore?.getTime() ?? 0)
  }

  private async keyOf (peer: string): Promise<PrivateKey | undefined> {
    const keys = await this.parts.ownKeys()
    return keys.find(key => signerOf(key).peer === peer)
  }

  private async plan (record: VerifiedRecord, life: Life): Promise<void> {
    const address = addressOfRecord(record)
    const { clock, peerClocks } = this.parts
    const lifeLeftAt = (time: number): number => Math.min(record.end - Math.max(time, record.start), record.ttlMs)
    const now = this.now()
    const lifeMs = lifeLeftAt(now)
    // Republishing is all that a record without an end needs.
    if (lifeMs === Infinity) return this.plans.end(address)
    // It must not run out by this node's clock, nor by that of a peer which may be right.
    const safeMs = lifeLeftAt(clock.now() + Math.max(0, -peerClocks.skew.leastMs))
    const leastWaitMs = Math.min(lifeMs, lifeLeftAt(clock.now())) / MOST_RENEWALS_A_LIFE
    const waitMs = Math.max(MIN_RENEWAL_MS, leastWaitMs, safeMs / 2)
    const due = Math.ceil(Math.max(now, record.start) + waitMs)
    this.routine.soon(Math.max(0, due - now))
    const ttl = record.ttlMs === Infinity ? undefined : record.ttlMs
    await this.plans.set(address, { bundle: record.packed, due, life, ttl })
  }

  /** Plans go by the peers' time, which stays the same when this node's clock is set. */
  private now (): number {
    const { clock, peerClocks } = this.parts
    return clock.now() - peerClocks.skew.provenMs
  }

  /** Plans would be late by as much as that time has gone back. Renewing early does no harm. */
  private onTimeChanged (setBackMs: number): void {
    for (const plan of setBackMs > 0 ? this.plans.all() : []) {
      if (plan.lifeMs < 4 * setBackMs) this.plans.hurry(plan)
    }
    this.routine.soon()
  }

  private renewDue (): void {
    for (const plan of this.plans.takeDue(this.now())) {
      const queue = plan.lifeMs <= SHORT_LIFE_MS ? this.urgent : this.leisurely
      void queue.add(async () => this.tryToRenew(plan), { priority: -plan.lifeMs })
    }
    this.routine.soon(Math.max(0, this.plans.nextAt - this.now()))
  }

  /** A slot may have been written, or have lost its record, while this node was down. */
  private async checkAll (plans: Plan[]): Promise<void> {
    const { pressure, signal } = this.parts
    for (let start = 0; start < plans.length && !signal.aborted; start += CHECKS_AT_ONCE) {
      const notDue = plans.slice(start, start + CHECKS_AT_ONCE).filter(({ due }) => due > this.now())
      // Off the agenda meanwhile, so that it is not renewed twice at once.
      for (const plan of notDue) this.plans.lookAt(plan, Infinity)
      await Promise.all(notDue.map(async plan => this.tryToRenew(plan)))
      await pressure.giveWay(signal)
    }
  }

  private async tryToRenew (plan: Plan): Promise<void> {
    const { onError, operations, signal } = this.parts
    if (signal.aborted || !this.plans.isCurrent(plan)) return
    try {
      await operations.run({}, async operation => this.renew(plan, operation))
    } catch (error) {
      // A renewal that was signed has a plan of its own. It needs a retry too, unless it will be delivered later.
      const current = this.plans.at(plan.address)
      const isQueued = error instanceof QuorumError && error.queued
      const retryMs = hasCode(error, 'ERR_CLOCK', 'ERR_IDENTITY_IN_USE') ? UNFIT_RETRY_MS : RETRY_MS
      if (current === plan) this.lookAt(plan, this.now() + retryMs)
      else if (current != null && !isQueued) this.lookAt(current, Math.min(current.due, this.now() + RETRY_MS))
      onError(error)
    }
  }

  private lookAt (plan: Plan, time: number): void {
    this.plans.lookAt(plan, time)
    this.routine.soon(Math.max(0, time - this.now()))
  }

  private async renew (plan: Plan, operation: AbortableOperation): Promise<void> {
    const { clock, health, limits, publisher, reader, verifier } = this.parts
    await health.checkFitToSign(operation.signal)
    const { bundle, due, life } = await this.plans.noteOf(plan)
    const record = await verifier.verify(bundle, clock.now())
    const parsed = parseRecord(BlockSet.fromPacked(bundle), limits)
    const current = await reader.readSlot(record.key, record.slot, operation)
    if (!this.plans.isCurrent(plan)) return

    const isReplaced = current != null && compareRecords(current.record, record) > 0
    const isAtEndOfGrant = parsed.grant != null && parsed.grant.until <= record.end
    if (isReplaced || isAtEndOfGrant) return this.plans.end(plan.address)
    const isEarly = due > this.now() && plan.isHurried !== true && current?.record.hash === record.hash
    if (isEarly) return this.lookAt(plan, due)

    const privateKey = await this.keyOf(record.signer)
    if (privateKey == null) {
      throw new DrsError('ERR_NOT_FOUND', 'The key of a kept-alive record is gone, so it cannot be signed again')
    }
    let next: Plan | undefined
    // Planned before it is sent, or after a crash it would look like somebody else's newer record.
    const onSigned = async (renewal: VerifiedRecord): Promise<void> => {
      if (!this.plans.isCurrent(plan)) {
        throw new DrsError('ERR_SUPERSEDED', 'The slot was written while its record was being renewed')
      }
      const saved = this.plan(renewal, life)
      next = this.plans.at(plan.address)
      if (next != null) next.isUnconfirmed = true
      await saved
    }
    const publication = { ...renewalOf(record, parsed, life), version: this.versionAfter(record, plan, life), onSigned }
    const keepPlan = async (): Promise<void> => {}
    try {
      const { unconfirmed = false } = await publisher.publish(signerOf(privateKey), publication, operation, keepPlan)
      if (next != null) next.isUnconfirmed = unconfirmed
    } catch (error) {
      const isRevoked = hasCode(error, 'ERR_REVOKED') && this.plans.isCurrent(next ?? plan)
      if (isRevoked) await this.plans.end(plan.address)
      if (!hasCode(error, 'ERR_SUPERSEDED', 'ERR_STALE')) throw error
      // If it still stands, the next look at the slot ends it.
      this.lookAt(plan, this.now() + RETRY_MS)
    }
  }

  /**
   * Just above its own, so that a real write outranks it however they race. While the owners may lack the last
   * renewal it does not rise, or it could climb past a write made meanwhile. Of equal versions, the later end wins.
   */
  private versionAfter ({ version, scheme, end }: VerifiedRecord, { isUnconfirmed }: Plan, life: Life): number {
    const nextEnd = Math.max(this.parts.clock.now(), this.now()) + (life ?? RECORDS.defaultLifeMs)
    const winsByEnd = (scheme === rangeScheme || scheme === ttlScheme) && nextEnd > end
    return isUnconfirmed === true && winsByEnd ? version : version + 1
  }
}

function renewalOf (record: VerifiedRecord, { grant, sealed, value }: ParsedRecord, life: Life): Publication {
  const { key, id, packed, scheme, ttlMs } = record
  return {
    key,
    id,
    isKeptAlive: true,
    scheme: scheme.name,
    guard: record.horizon,
    content: sealed == null ? { value } : { sealed: BlockSet.fromPacked(packed).take(sealed, 'Encryption') },
    expiresInMs: life === null ? Infinity : life,
    ttlMs: ttlMs === Infinity ? undefined : ttlMs,
    grant: grant == null ? undefined : grantIn(packed, grant.envelope.hash)
  }
}

function grantIn (packed: Packed, hash: string): Publication['grant'] {
  const blocks = BlockSet.fromPacked(packed)
  readGrant(blocks, hash)
  return bundleOf(blocks.taken())
}
