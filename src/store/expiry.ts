import { STORE } from '../common/defaults.js'
import { amendEntry, removeEntry, takeEntry } from './entries.js'
import { EXPIRIES, Flag, addressOf, deadlineOf, expiryPrefix } from './layout.js'
import { dropLooseBlock, looseHashOf } from './loose-blocks.js'
import { pagesOf } from './table.js'
import type { Committer, Transaction } from './committer.js'
import type { Table } from './table.js'

/** Deletes what is past its deadline, or hides it while it still guards its slot. Resolves with how much was due. */
export async function sweep (
  table: Table,
  committer: Committer,
  now: number,
  isClosing: () => boolean
): Promise<number> {
  let due = 0
  const dueByNow = { gt: EXPIRIES, lt: expiryPrefix(Math.floor(now) + 1) }
  for await (const rows of pagesOf(table, dueByNow, STORE.scanPageEntries)) {
    await Promise.all(rows.map(async ([key]) => committer.commit(async transaction => expire(transaction, key, now))))
    due += rows.length
    if (isClosing()) break
  }
  return due
}

async function expire (transaction: Transaction, indexKey: string, now: number): Promise<void> {
  const looseHash = looseHashOf(indexKey)
  const entry = looseHash == null ? await takeEntry(transaction, addressOf(indexKey)) : undefined
  // The index may be behind, where batches are not atomic, so the entry has the last word.
  if (looseHash != null) {
    await dropLooseBlock(transaction, looseHash, now)
  } else if (entry != null && deadlineOf(entry) <= now) {
    await removeEntry(transaction, entry)
  } else if (entry != null && entry.liveUntil <= now && (entry.flags & Flag.lapsed) === 0) {
    await amendEntry(transaction, entry, { flags: entry.flags | Flag.lapsed })
  }
  transaction.set(indexKey, undefined)
}
