import { DrsError, hasCode } from '../../common/errors.js'
import { QuorumError } from '../../record/record-store.js'
import { Flag, GUESTS, OWN, addressOfRecord } from '../../store/layout.js'
import { deliver } from './delivery.js'
import type { Context } from '../context.js'
import type { Delivery, Sending } from './delivery.js'
import type { Operation } from '../operation.js'
import type { VerifiedRecord } from '../../record/verified.js'

export interface Writing extends Pick<Sending, 'once' | 'liveMs'> {
  /** Whether this node keeps the record and puts it again, or only passes it on. */
  keep: boolean
}

/** Puts signed records, and keeps those that this node answers for. */
export class Writer {
  /** Writes to this node's own store that an acknowledged put left behind. */
  private readonly keeping = new Map<VerifiedRecord, Promise<void>>()

  constructor (private readonly context: Context) {}

  /** Resolves when a majority has the record or a newer one has been shown. */
  async write (record: VerifiedRecord, { keep, ...sending }: Writing, operation: Operation): Promise<Delivery> {
    const { clock, counters, policy } = this.context
    policy.check(record)
    if (sending.liveMs == null) record.checkUnexpired(clock.now())
    counters.puts++
    const delivery = await deliver(this.context, record, { ...sending, ...(keep ? { flags: Flag.published } : { source: GUESTS }) }, operation)
    const { winner } = delivery
    if (winner != null) await adoptWinner(this.context, winner)
    else if (!delivery.hasMajority) throw await this.failure(delivery, { keep, ...sending })
    else if (keep) this.keep(delivery, sending)
    return delivery
  }

  /** In the background, since the writer's fsync would only add to the time of a write that is safe already. */
  keep ({ record, tally }: Delivery, sending: Omit<Writing, 'keep'> = {}): void {
    const { network, onError, store } = this.context
    if (tally.answers.has(network.book.self)) return
    this.keeping.set(record, store.put({ record, source: OWN, flags: Flag.published, ...sending }).then(() => {}, onError).finally(() => this.keeping.delete(record)))
  }

  async keptOf (record: VerifiedRecord): Promise<void> {
    return this.keeping.get(record)
  }

  /** Resolves once this node's own store shows every write that has been acknowledged. */
  async settled (): Promise<void> {
    await Promise.all(this.keeping.values())
  }

  /** The error for a write that reached no majority. If trying again may help, the record is queued for that. */
  async failure (delivery: Delivery, { keep, ...sending }: Writing): Promise<DrsError> {
    const { record, holders, refusal, isRefused, shortfall, receipt } = delivery
    if (isRefused && refusal != null && holders.length === 0) return refusal
    if (!keep || isRefused) return new QuorumError(`${shortfall}; try again`, receipt, false)
    try {
      await this.context.store.put({ record, source: OWN, flags: Flag.published | Flag.undelivered, ...sending })
    } catch (error) {
      if (holders.length === 0 && error instanceof DrsError) return error
      return new QuorumError(`${shortfall}; try again`, receipt, false)
    }
    return new QuorumError(`${shortfall}; the record is kept here, and will be delivered when replicas answer`, receipt, true)
  }
}

/** Lets a newer record replace what this node holds in its slot, so that the old one is neither served nor put again. */
export async function adoptWinner ({ onError, store }: Context, record: VerifiedRecord): Promise<void> {
  const entry = await store.entry(addressOfRecord(record))
  if (entry == null || entry.hash === record.hash) return
  // Nobody has said how much life it has left, so it comes as a marker. Repair revives it, or hands it on.
  await store.put({ record, source: entry.source, liveMs: 0, flags: Flag.replica }).catch(error => hasCode(error, 'ERR_EXPIRED') || onError(error))
}
