// Changes an entry together with everything that is derived from it.
import { STORE } from '../common/defaults.js'
import {
  BUNDLES,
  ENTRIES,
  Flag,
  HEADERS,
  OWN,
  TOTAL,
  addressOf,
  bundlesOf,
  bytesOf,
  decodeEntry,
  decodeHeader,
  encodeEntry,
  encodeHeader,
  indexKeysOf,
  pathOf
} from './layout.js'
import { pagesOf, under } from './table.js'
import type { EntryChange, Transaction } from './committer.js'
import type { Address, Entry, Header, Usage } from './layout.js'

export const NO_VALUE = new Uint8Array(0)

/** The slot's entry. A damaged row is deleted, and what it pointed to is left for `check` to collect. */
export async function takeEntry (transaction: Transaction, address: Address): Promise<Entry | undefined> {
  const key = ENTRIES + pathOf(address)
  const row = await transaction.get(key)
  if (row == null) return undefined
  const entry = decodeEntry(address, row)
  if (entry == null) {
    const header = await readHeader(transaction, address.position)
    const total = await transaction.usage(TOTAL)
    transaction.set(key, undefined)
    writeHeader(transaction, address, header, false)
    addUsage(total, { bytes: 0, records: 1, undelivered: 0 }, -1)
    transaction.changes.push({ position: address.position, slot: address.slot })
  }
  return entry
}

export async function readHeader (transaction: Transaction, position: string): Promise<Header> {
  const row = await transaction.get(HEADERS + position)
  const header = row == null ? { count: 0, slots: [] } : decodeHeader(row)
  if (header != null) return header
  const slots = []
  for await (const rows of pagesOf(transaction, under(`${ENTRIES}${position}/`), STORE.scanPageEntries)) {
    slots.push(...rows.map(([key]) => addressOf(key).slot))
  }
  return { count: slots.length, slots }
}

/** What an entry adds to the counts of its source, and to the total. */
export function usageOf (entry: Entry): Usage {
  return { bytes: bytesOf(entry), records: 1, undelivered: (entry.flags & Flag.undelivered) === 0 ? 0 : 1 }
}

export function accountsOf (entry: Entry): string[] {
  return entry.source === OWN ? [TOTAL] : [TOTAL, entry.source]
}

/** Changes `usage` in place. */
export function addUsage (usage: Usage, { bytes, records, undelivered }: Usage, sign: number): Usage {
  usage.bytes = Math.max(0, usage.bytes + sign * bytes)
  usage.records = Math.max(0, usage.records + sign * records)
  usage.undelivered = Math.max(0, usage.undelivered + sign * undelivered)
  return usage
}

/** Replaces `before` with `after`, either of which may be absent. The caller writes the bundles that are new. */
export async function changeEntry (transaction: Transaction, change: EntryChange): Promise<void> {
  const { before, after } = change
  const header = before == null || after == null ? await readHeader(transaction, change.position) : undefined
  const charges: Array<Parameters<typeof addUsage>> = []
  for (const [entry, sign] of [[before, -1], [after, 1]] as const) {
    if (entry == null) continue
    for (const account of accountsOf(entry)) charges.push([await transaction.usage(account), usageOf(entry), sign])
  }

  // Nothing below can fail, so a change is never left half made.
  for (const charge of charges) addUsage(...charge)
  if (header != null) writeHeader(transaction, change, header, after != null)
  if (before != null) {
    const stillHeld = after == null ? [] : bundlesOf(after).map(({ hash }) => hash)
    for (const { hash } of bundlesOf(before)) {
      if (!stillHeld.includes(hash)) transaction.set(BUNDLES + hash, undefined)
    }
    for (const key of indexKeysOf(before)) transaction.set(key, undefined)
  }
  for (const key of after == null ? [] : indexKeysOf(after)) transaction.set(key, NO_VALUE)
  transaction.set(ENTRIES + pathOf(change), after == null ? undefined : encodeEntry(after))
  const { position, slot, packed } = change
  transaction.changes.push({ position, slot, before, after, packed, isFirst: header?.count === 0 })
}

export async function removeEntry (transaction: Transaction, before: Entry): Promise<void> {
  await changeEntry(transaction, { position: before.position, slot: before.slot, before })
}

export async function amendEntry (
  transaction: Transaction,
  before: Entry,
  amendments: Partial<Entry>,
  packed?: Uint8Array
): Promise<void> {
  const after = { ...before, ...amendments }
  await changeEntry(transaction, { position: before.position, slot: before.slot, before, after, packed })
}

function writeHeader (transaction: Transaction, { position, slot }: Address, header: Header, isHeld: boolean): void {
  const slots = header.slots.filter(other => other !== slot).concat(isHeld ? [slot] : []).sort()
  const count = header.slots.length === header.count ? slots.length : header.count + (isHeld ? 1 : -1)
  transaction.set(HEADERS + position, count <= 0 ? undefined : encodeHeader({ count, slots }))
}
