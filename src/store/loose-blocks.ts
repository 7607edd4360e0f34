// Blocks from `dag.put` that wait for a `put`. A row is the time at which it is dropped, then the block.
import { STORE } from '../common/defaults.js'
import { sha256Hex } from '../common/platform.js'
import { NO_VALUE, addUsage } from './entries.js'
import { LOOSE_BLOCKS, OWN, TOTAL, expiryPrefix } from './layout.js'
import type { Transaction } from './committer.js'
import type { Quotas } from './quotas.js'
import type { Hash } from '../record/blocks.js'

const TIME_BYTES = 8

export interface LooseBlock {
  until: number
  bytes: Uint8Array
}

export const looseIndexKey = (hash: Hash, until: number): string => `${expiryPrefix(until)}b/${hash}`
export const looseHashOf = (indexKey: string): Hash | undefined => /\/b\/([0-9a-f]{64})$/.exec(indexKey)?.[1]

/** Undefined when the row is missing or damaged. */
export function decodeLooseBlock (hash: Hash, row: Uint8Array | undefined): LooseBlock | undefined {
  if (row == null || row.byteLength < TIME_BYTES || sha256Hex(row.subarray(TIME_BYTES)) !== hash) return undefined
  const until = new DataView(row.buffer, row.byteOffset).getFloat64(0)
  return { until, bytes: new Uint8Array(row.subarray(TIME_BYTES)) }
}

export async function putLooseBlock (
  transaction: Transaction,
  hash: Hash,
  bytes: Uint8Array,
  quotas: Quotas,
  now: number
): Promise<void> {
  const until = now + STORE.looseBlockLifeMs
  const row = new Uint8Array(TIME_BYTES + bytes.byteLength)
  new DataView(row.buffer).setFloat64(0, until)
  row.set(bytes, TIME_BYTES)
  await quotas.checkNew(transaction, row.byteLength, OWN)
  await dropLooseBlock(transaction, hash, Infinity)
  await charge(transaction, row.byteLength)
  transaction.set(looseIndexKey(hash, until), NO_VALUE)
  transaction.set(LOOSE_BLOCKS + hash, row)
}

export async function dropLooseBlock (transaction: Transaction, hash: Hash, now: number): Promise<void> {
  const row = await transaction.get(LOOSE_BLOCKS + hash)
  const until = decodeLooseBlock(hash, row)?.until ?? 0
  if (row == null || until > now) return
  await charge(transaction, -row.byteLength)
  transaction.set(looseIndexKey(hash, until), undefined)
  transaction.set(LOOSE_BLOCKS + hash, undefined)
}

async function charge (transaction: Transaction, bytes: number): Promise<void> {
  addUsage(await transaction.usage(TOTAL), { bytes, records: 0, undelivered: 0 }, 1)
}
