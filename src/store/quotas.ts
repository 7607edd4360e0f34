import { maxBundleBytes } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { WRITER_DIGITS } from '../record/verified.js'
import { readHeader } from './entries.js'
import { ENTRIES, Flag, OWN, TOTAL, bytesOf } from './layout.js'
import { under } from './table.js'
import type { Transaction } from './committer.js'
import type { Entry, Source, Usage } from './layout.js'
import type { Limits } from '../common/defaults.js'

/** Refuses a new slot for which the key, or its signer there, has no room. */
export async function checkSlotRoom (
  transaction: Transaction,
  { position, slot }: Entry,
  isOpenKey: boolean,
  limits: Limits
): Promise<void> {
  const { maxSlotsPerKey, maxSlotsPerSigner } = limits
  const { count } = await readHeader(transaction, position)
  if (count >= maxSlotsPerKey) {
    const fault = `The key has reached the limit of ${maxSlotsPerKey} slots (maxSlotsPerKey)`
    throw new DrsError('ERR_KEY_FULL', `${fault}; use another key, or wait for records to expire`)
  }
  if (!isOpenKey || count < maxSlotsPerSigner) return
  const signersRange = under(`${ENTRIES}${position}/${slot.slice(0, WRITER_DIGITS)}`)
  const signersSlots = await transaction.scan(signersRange, maxSlotsPerSigner)
  if (signersSlots.length >= maxSlotsPerSigner) {
    const fault = `The signer has reached the limit of ${maxSlotsPerSigner} slots under this key (maxSlotsPerSigner)`
    throw new DrsError('ERR_SIGNER_FULL', `${fault}; reuse an id, or use an /iprs/ key`)
  }
}

/**
 * Refuses a newcomer that does not fit. An update may pass the limits, so that a full store locks nobody out of
 * their slot, but only by a margin: otherwise tiny records could be grown without end.
 */
export async function checkEntryRoom (
  transaction: Transaction,
  before: Entry | undefined,
  after: Entry,
  limits: Limits
): Promise<void> {
  const growth = bytesOf(after) - (before == null ? 0 : bytesOf(before))
  if (before != null && (growth <= 0 || (after.flags & Flag.tombstone) !== 0)) return
  await checkByteRoom(transaction, growth, after.source, limits, before != null)
}

export async function checkByteRoom (
  transaction: Transaction,
  growth: number,
  source: Source,
  limits: Limits,
  isUpdate = false
): Promise<void> {
  const { maxStoreBytes, maxPeerShare } = limits
  const exceeds = ({ bytes }: Usage, limit: number): boolean => {
    const allowed = isUpdate ? 1.25 * limit + 16 * maxBundleBytes(limits) : limit
    return bytes + growth > allowed
  }
  if (exceeds(await transaction.usage(TOTAL), maxStoreBytes)) {
    const fault = `The store has reached its limit of ${maxStoreBytes} bytes (maxStoreBytes)`
    throw new DrsError('ERR_STORE_FULL', `${fault}; raise it, or wait for records to expire`)
  }
  if (source !== OWN && exceeds(await transaction.usage(source), maxStoreBytes * maxPeerShare)) {
    const fault = `One peer may fill ${maxPeerShare * 100}% of the store (maxPeerShare), and this one has`
    throw new DrsError('ERR_PEER_QUOTA', `${fault}; wait for its records to expire`)
  }
}
