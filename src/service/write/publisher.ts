import { SERVICE } from '../../common/defaults.js'
import { DrsError, hasCode } from '../../common/errors.js'
import { unlessAborted } from '../../common/tasks.js'
import { checkId } from '../../record/parse.js'
import { chainScheme } from '../../record/schemes/chain.js'
import { FRESH } from '../../record/schemes/fresh.js'
import { ipnsScheme } from '../../record/schemes/ipns.js'
import { schemeNameOf, signRecord } from '../../record/sign.js'
import { compareRecords, slotOf, staleError } from '../../record/verified.js'
import { addressOfRecord } from '../../store/layout.js'
import { fetchBeacon } from './beacon.js'
import { ConditionalWrite } from './conditional-write.js'
import { WritesBySlot, supersededError } from './slot-queue.js'
import type { Context } from '../context.js'
import type { Delivery } from './delivery.js'
import type { Operation } from '../operation.js'
import type { Reader } from '../read/reader.js'
import type { Reservations } from '../replica/reservations.js'
import type { SlotWrites } from './slot-queue.js'
import type { Writer, Writing } from './own-records.js'
import type { Receipt } from '../../record/record-store.js'
import type { Draft } from '../../record/sign.js'
import type { Signer } from '../../record/signature.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Address } from '../../store/layout.js'

export interface Publication extends Draft {
  ifVersion?: number
  /** Told of each record as soon as it is signed. It may refuse by throwing. */
  onSigned?(record: VerifiedRecord): void | Promise<void>
}

const better = (a?: VerifiedRecord, b?: VerifiedRecord): VerifiedRecord | undefined => a == null || (b != null && compareRecords(b, a) > 0) ? b : a

function ignoreUnreachable (error: unknown): undefined {
  if (!hasCode(error, 'ERR_UNREACHABLE')) throw error
  return undefined
}

/** Signs and writes, in the order of the calls within each slot. */
export class Publisher {
  private readonly slots = new WritesBySlot()

  constructor (
    private readonly context: Context,
    private readonly writer: Writer,
    private readonly reader: Reader,
    private readonly reservations: Reservations,
    private readonly drandUrl: string | undefined
  ) {}

  async put (record: VerifiedRecord, writing: Writing, operation: Operation): Promise<Receipt> {
    return this.slots.with(addressOfRecord(record), operation, async (writes, linger) => {
      const { winner, receipt } = await this.send(record, writing, writes, linger, operation)
      if (winner != null) throw staleError(winner)
      return receipt
    })
  }

  async publish (signer: Signer, publication: Publication, operation: Operation): Promise<Receipt> {
    const { key, id = '', ifVersion } = publication
    checkId(id, this.context.limits)
    const address = { position: key.position, slot: slotOf(key, signer.peer, id) }
    const scheme = schemeNameOf(publication, key)
    if (key.rule.kind === 'ipns' && ifVersion != null) throw new DrsError('ERR_INVALID_ARGUMENT', 'IPNS records have no version to test; leave out ifVersion')

    return this.slots.with(address, operation, async (writes, linger) => {
      const signAfter = async (previous: VerifiedRecord | undefined, guard = 0): Promise<VerifiedRecord> => this.sign(signer, { ...publication, previous, guard: Math.max(guard, publication.guard ?? 0) }, writes, operation)
      const inTurn = async <T> (step: () => Promise<T>): Promise<T> => writes.inTurn(operation.signal, step)
      const mayResign = publication.version == null && scheme !== ipnsScheme.name

      if (ifVersion != null) {
        const receipt = await new ConditionalWrite(this.context, this.writer, this.reservations, operation).run(signer, publication, ifVersion, signAfter)
        linger(this.writer.settled())
        return receipt
      }
      if (scheme === chainScheme.name) {
        // A child needs its parent, so a chain is read first and written one link at a time.
        return inTurn(async () => {
          await this.writer.settled()
          const head = await this.reader.readSlot(key, address.slot, operation)
          return this.persist(await signAfter(head?.record), mayResign ? signAfter : undefined, writes, linger, operation)
        })
      }
      const first = await inTurn(async () => {
        // A record whose version is fixed cannot be signed again, so it must learn first what it has to guard against.
        const mustRead = publication.version != null && publication.guard == null
        const current = mustRead ? await this.reader.readSlot(key, address.slot, operation).catch(ignoreUnreachable) : undefined
        return signAfter(better(current?.record, await this.lastKnown(address, writes)))
      })
      const resign = async (previous: VerifiedRecord, guard: number, mine: VerifiedRecord): Promise<VerifiedRecord | undefined> =>
        inTurn(async () => writes.latest === mine ? signAfter(previous, guard) : undefined)
      return this.persist(first, mayResign ? resign : undefined, writes, linger, operation)
    })
  }

  /** Writes the record, and signs it again when replicas show that it was made without knowing the slot's past. */
  private async persist (
    first: VerifiedRecord,
    resign: ((previous: VerifiedRecord, guard: number, mine: VerifiedRecord) => Promise<VerifiedRecord | undefined>) | undefined,
    writes: SlotWrites,
    linger: (rest: Promise<unknown>) => void,
    operation: Operation
  ): Promise<Receipt> {
    for (let record = first, attempt = 1; ; attempt++) {
      const { winner, unguardedUntil, receipt } = await this.send(record, { keep: true }, writes, linger, operation)
      if (winner == null && unguardedUntil === 0) return receipt
      const next = attempt < SERVICE.maxSigningAttempts ? await resign?.(winner ?? record, Math.max(record.horizon, unguardedUntil), record) : undefined
      if (next != null) record = next
      else if (winner == null) return receipt
      else throw writes.latest === record ? staleError(winner) : supersededError()
    }
  }

  private async send (record: VerifiedRecord, writing: Writing, writes: SlotWrites, linger: (rest: Promise<unknown>) => void, operation: Operation): Promise<Delivery> {
    writes.sending(operation, record)
    const delivery = await this.writer.write(record, writing, operation)
    if (delivery.winner == null) writes.acknowledged(record)
    linger(delivery.tally.finished)
    linger(this.writer.keptOf(record))
    return delivery
  }

  private async lastKnown (address: Address, { latest }: SlotWrites): Promise<VerifiedRecord | undefined> {
    return better(latest, (await this.context.store.readSlot(address))?.record)
  }

  private async sign (signer: Signer, publication: Publication, writes: SlotWrites, { signal }: Operation): Promise<VerifiedRecord> {
    const { clock, verifier } = this.context
    signal.throwIfAborted()
    const needsBeacon = publication.scheme === FRESH && publication.beacon == null && publication.validity === undefined
    const beacon = needsBeacon ? await fetchBeacon(this.drandUrl, verifier.drandChain, signal) : publication.beacon
    const record = await unlessAborted(signRecord(signer, { ...publication, beacon, signal }, verifier, clock.now()), signal)
    if (publication.onSigned != null) await unlessAborted(Promise.resolve(publication.onSigned(record)), signal)
    writes.latest = record
    return record
  }
}
