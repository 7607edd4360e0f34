import { SERVICE } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { isRevocation } from '../../record/revocation.js'
import { chainScheme } from '../../record/schemes/chain.js'
import { ipnsScheme } from '../../record/schemes/ipns.js'
import { schemeNameOf } from '../../record/sign.js'
import { compareRecords, staleError } from '../../record/verified.js'
import { Flag, GUESTS } from '../../store/layout.js'
import { supersededError } from './slot-queue.js'
import type { Delivery } from './delivery.js'
import type { OwnRecords, Writing } from './own-records.js'
import type { Sender } from './sender.js'
import type { Publication, Signing } from './signing.js'
import type { Ticket } from './slot-queue.js'
import type { RecordKey } from '../../record/key.js'
import type { Receipt } from '../../record/record-store.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Reader } from '../read/reader.js'
import type { Checkpoint } from '../revoke/checkpoint.js'
import type { Revocations } from '../revoke/revocations.js'
import type { Uses } from '../shared.js'

export interface PlainWriteParts extends Uses<'clock' | 'counters' | 'policy' | 'store'> {
  checkpoint: Checkpoint
  ownRecords: OwnRecords
  reader: Reader
  revocations: Revocations
  sender: Sender
}

/** Signs again above `previous`, in place of `mine`. Undefined if a later call has taken the slot over. */
type SignAgain = (previous: VerifiedRecord, guard: number, mine: VerifiedRecord) => Promise<VerifiedRecord | undefined>

function better (a: VerifiedRecord | undefined, b: VerifiedRecord | undefined): VerifiedRecord | undefined {
  if (a == null || b == null) return a ?? b
  return compareRecords(b, a) > 0 ? b : a
}

/** A version that the caller chose stands, and an IPNS record has none of ours. */
function maySignAgain (publication: Publication): boolean {
  return publication.version == null && schemeNameOf(publication, publication.key) !== ipnsScheme.name
}

/** One write without `ifVersion`. It succeeds when a majority of the replicas has the record. */
export class PlainWrite {
  constructor (private readonly parts: PlainWriteParts, private readonly ticket: Ticket) {}

  /** Of a record that was signed elsewhere. */
  async put (record: VerifiedRecord, writing: Writing): Promise<Receipt> {
    const { winner, receipt } = await this.send(record, writing)
    if (winner == null) return receipt
    // Signing a revocation again may give other bytes, and either does the job. Its owner must not be told it failed.
    if (isRevocation(record) && isRevocation(winner) && winner.recordHash === record.recordHash) {
      return (await this.send(winner, writing)).receipt
    }
    throw staleError(winner)
  }

  async publish (signing: Signing): Promise<Receipt> {
    const { ticket } = this
    const { publication } = signing
    const isChain = schemeNameOf(publication, publication.key) === chainScheme.name
    if (isChain) return ticket.inTurn(async () => this.publishLink(signing))

    // Only the signing waits its turn, so that writes to one slot can be on their way together.
    const first = await ticket.inTurn(async () => signing.signAfter(await this.lastKnown(publication)))
    const signAgain: SignAgain = async (previous, guard, mine) =>
      ticket.inTurn(async () => ticket.latest === mine ? signing.signAfter(previous, guard) : undefined)
    return this.sendUntilAccepted(first, maySignAgain(publication) ? signAgain : undefined)
  }

  /** A child needs its parent, so a chain is read first and written one link at a time. */
  private async publishLink (signing: Signing): Promise<Receipt> {
    const { publication } = signing
    await this.parts.ownRecords.allKept()
    const link = await signing.signAfter(await this.readSlot(publication.key))
    const signAgain: SignAgain = async (previous, guard) => signing.signAfter(previous, guard)
    return this.sendUntilAccepted(link, maySignAgain(publication) ? signAgain : undefined)
  }

  private async lastKnown ({ key, version, guard }: Publication): Promise<VerifiedRecord | undefined> {
    // A record whose version is fixed cannot be signed again, so it must learn first what it has to guard against.
    const mustRead = version != null && guard == null
    const read = mustRead ? await this.readSlotIfReachable(key) : undefined
    const { address, latest } = this.ticket
    const held = await this.parts.store.readSlot(address)
    return better(read, better(latest, held?.record))
  }

  private async readSlot (key: RecordKey): Promise<VerifiedRecord | undefined> {
    const { address, operation } = this.ticket
    const copy = await this.parts.reader.readSlot(key, address.slot, operation)
    return copy?.record
  }

  private async readSlotIfReachable (key: RecordKey): Promise<VerifiedRecord | undefined> {
    try {
      return await this.readSlot(key)
    } catch (error) {
      if (hasCode(error, 'ERR_UNREACHABLE')) return undefined
      throw error
    }
  }

  /** Writes the record, and signs it again when replicas show that it was made without knowing the slot's past. */
  private async sendUntilAccepted (first: VerifiedRecord, signAgain: SignAgain | undefined): Promise<Receipt> {
    let record = first
    let hasRemoved = false
    for (let attempt = 1; ; attempt++) {
      const { winner, unguardedUntil, receipt } = await this.send(record, { keep: true })
      // A second tombstone finds the first in its place.
      if (record.isTombstone) receipt.removed = hasRemoved ||= winner == null && receipt.removed === true
      if (winner == null && unguardedUntil === 0) return receipt

      const guard = Math.max(record.horizon, unguardedUntil)
      const hasAttemptsLeft = attempt < SERVICE.maxSigningAttempts
      const next = hasAttemptsLeft ? await signAgain?.(winner ?? record, guard, record) : undefined
      if (next != null) record = next
      // Its guard is too short, but it is stored, and each replica guards what it saw replaced.
      else if (winner == null) return receipt
      else throw this.ticket.latest === record ? staleError(winner) : supersededError()
    }
  }

  /** Resolves when a majority has the record, or a newer one has been shown. */
  private async send (record: VerifiedRecord, writing: Writing): Promise<Delivery> {
    const { clock, counters, checkpoint, ownRecords, policy, revocations } = this.parts
    this.ticket.noteSending(record)
    policy.check(record)
    if (writing.liveMs == null) record.checkUnexpired(clock.now())
    if (revocations.mayWithdraw(record)) await checkpoint.checkOutgoing(record)
    counters.puts++
    if (!writing.keep) return this.deliver(record, writing)
    return ownRecords.withRoomFor(record, async hasRoom => {
      const delivery = await this.deliver(record, hasRoom ? writing : { ...writing, keep: false })
      delivery.isUnkept = !hasRoom
      return delivery
    })
  }

  private async deliver (record: VerifiedRecord, writing: Writing): Promise<Delivery> {
    const { ownRecords, revocations, sender } = this.parts
    const { ticket } = this
    const { keep, once, liveMs } = writing
    const sending = keep ? { once, liveMs, flags: Flag.published } : { once, liveMs, source: GUESTS }
    const delivery = await sender.write(record, sending, ticket.operation)
    const { winner, tally } = delivery
    if (winner != null) {
      await ownRecords.giveWay(delivery)
    } else if (ticket.operation.isStrict === true ? delivery.certainty === 'sure' : delivery.hasMajority) {
      ticket.noteAcknowledged(record)
      revocations.note(record)
      if (keep) await ownRecords.keep(delivery, writing)
    } else {
      throw await ownRecords.failureOf(delivery, writing)
    }
    ticket.linger(tally.finished, ownRecords.kept(record))
    return delivery
  }
}
