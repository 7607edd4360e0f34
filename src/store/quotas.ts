import { STORE } from '../common/defaults.js'
import { maxBundleBytes } from '../common/limits.js'
import { DrsError } from '../common/errors.js'
import { WRITER_DIGITS } from '../record/verified.js'
import { readHeader } from './entries.js'
import { ENTRIES, Flag, OWN, TOTAL, bytesOf } from './layout.js'
import { countBefore, isOccupied } from './live-index.js'
import { under } from './table.js'
import type { Transaction } from './committer.js'
import type { Entry, Source } from './layout.js'
import type { LiveIndex } from './live-index.js'
import type { Limits } from '../common/limits.js'

/**
 * What a record may take beyond the limits, because it was admitted elsewhere already. A `copy` may take more slots,
 * since replicas fill up with different ones. One that is `needed` may also take a margin of bytes.
 */
export type Allowance = 'copy' | 'needed'

export function storeFullError ({ maxStoreBytes }: Limits): DrsError {
  const fault = `The store has reached its limit of ${maxStoreBytes} bytes (maxStoreBytes)`
  return new DrsError('ERR_STORE_FULL', `${fault}; raise it, or wait for records to expire`)
}

/** Decides what fits in the store. */
export class Quotas {
  /** The size of the last newcomer that the store had no room for. */
  private refusedBytes = 0

  constructor (private readonly limits: Limits, private readonly live: LiveIndex) {}

  /** Whether a store of this size would again refuse the last record that it refused. */
  isFullAt (bytes: number, allowance?: Allowance): boolean {
    return bytes + Math.max(this.refusedBytes, 1) > this.maxBytesFor(allowance)
  }

  noteRefused (bytes: number): void {
    this.refusedBytes = bytes
  }

  /** Refuses a record that would occupy one slot too many, under its key or for its signer there. */
  async checkSlots (
    transaction: Transaction,
    { position, slot }: Entry,
    isOpenKey: boolean,
    allowance?: Allowance
  ): Promise<void> {
    const { maxSlotsPerKey, maxSlotsPerSigner } = this.limits
    const factor = allowance == null ? 1 : STORE.slotsForCopies
    const { count } = await readHeader(transaction, position)
    if (count >= factor * maxSlotsPerKey && await this.occupied(transaction, position, '') >= factor * maxSlotsPerKey) {
      const fault = `The key has reached the limit of ${maxSlotsPerKey} slots (maxSlotsPerKey)`
      throw new DrsError('ERR_KEY_FULL', `${fault}; use another key, delete records, or wait for them to expire`)
    }

    const signersLimit = factor * maxSlotsPerSigner
    if (!isOpenKey || count < signersLimit) return
    const writer = slot.slice(0, WRITER_DIGITS)
    if (!this.live.has(position)) {
      // Most signers have few slots of any kind, and finding that out costs far less than indexing the key.
      const rows = await transaction.scan(under(`${ENTRIES}${position}/${writer}`), signersLimit)
      if (rows.length < signersLimit) return
    }
    if (await this.occupied(transaction, position, writer) >= signersLimit) {
      const fault = `The signer has reached the limit of ${maxSlotsPerSigner} slots under this key (maxSlotsPerSigner)`
      throw new DrsError('ERR_SIGNER_FULL', `${fault}; reuse an id, delete records, or use an /iprs/ key`)
    }
  }

  /**
   * Refuses a newcomer that does not fit. An update may pass the limits, so that a full store locks nobody out of
   * their slot, but only by a margin: otherwise tiny records could be grown without end.
   */
  async checkEntry (
    transaction: Transaction,
    before: Entry | undefined,
    after: Entry,
    allowance?: Allowance
  ): Promise<void> {
    if (before == null) return this.checkNew(transaction, bytesOf(after), after.source, allowance)
    const growth = bytesOf(after) - bytesOf(before)
    if (growth <= 0 || (after.flags & Flag.tombstone) !== 0) return
    await this.checkMargin(transaction, growth, allowance == null ? after.source : OWN)
  }

  /** It has room that no other record can take, or a delegate could block its own by filling the store. */
  async checkRevocation (transaction: Transaction, entry: Entry): Promise<void> {
    await this.checkMargin(transaction, bytesOf(entry), entry.source, STORE.revocationBytes)
  }

  async checkNew (transaction: Transaction, size: number, source: Source, allowance?: Allowance): Promise<void> {
    const { bytes } = await transaction.usage(TOTAL)
    if (bytes + size > this.maxBytesFor(allowance)) {
      this.noteRefused(size)
      throw storeFullError(this.limits)
    }
    if (allowance == null) await this.checkShare(transaction, size, source, this.shareBytes)
  }

  private get shareBytes (): number {
    return this.limits.maxStoreBytes * this.limits.maxPeerShare
  }

  private maxBytesFor (allowance?: Allowance): number {
    return this.limits.maxStoreBytes * (allowance === 'needed' ? STORE.margin : 1)
  }

  private async checkMargin (transaction: Transaction, growth: number, source: Source, spareBytes = 0): Promise<void> {
    const withMargin = (limit: number): number => STORE.margin * limit + 16 * maxBundleBytes(this.limits) + spareBytes
    const { bytes } = await transaction.usage(TOTAL)
    if (bytes + growth > withMargin(this.limits.maxStoreBytes)) throw storeFullError(this.limits)
    await this.checkShare(transaction, growth, source, withMargin(this.shareBytes))
  }

  private async checkShare (transaction: Transaction, growth: number, source: Source, limit: number): Promise<void> {
    if (source === OWN || (await transaction.usage(source)).bytes + growth <= limit) return
    const fault = `One peer may fill ${this.limits.maxPeerShare * 100}% of the store (maxPeerShare), and this one has`
    throw new DrsError('ERR_PEER_QUOTA', `${fault}; raise it, or wait for its records and deletions to expire`)
  }

  /** How many of the key's slots that start with `prefix` are occupied, counting the transaction's own changes. */
  private async occupied (transaction: Transaction, position: string, prefix: string): Promise<number> {
    const slots = await this.live.slotsOf(position)
    let count = countBefore(slots, `${prefix}~`) - countBefore(slots, prefix)
    for (const change of transaction.changes) {
      if (change.position !== position || !change.slot.startsWith(prefix)) continue
      count += Number(isOccupied(change.after)) - Number(isOccupied(change.before))
    }
    return count
  }
}
