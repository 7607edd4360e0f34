import * as dagCbor from '@ipld/dag-cbor'
import { decodeCanonical, isCount, isMap } from '../common/cbor.js'
import { DrsError } from '../common/errors.js'
import { FORMAT_VERSION, META } from './layout.js'
import type { Table } from './table.js'

/** Refuses, untouched, a store that this release cannot read. Resolves with whether the store is marked at all. */
export async function checkFormat (table: Table): Promise<boolean> {
  const meta = await table.get(META)
  if (meta == null) return false
  let version: unknown
  try {
    const { value } = decodeCanonical(meta, { code: 'ERR_STORE_VERSION', maxDepth: 8 })
    version = isMap(value) ? value.version : undefined
  } catch {
    // Reported below.
  }
  if (!isCount(version)) {
    throw new DrsError(
      'ERR_STORE_VERSION',
      `The store's format marker (${META}) is unreadable; restore the store from a backup, or start with an empty one`
    )
  }
  if (version !== FORMAT_VERSION) {
    throw new DrsError(
      'ERR_STORE_VERSION',
      `The store has format ${version}, and this release reads format ${FORMAT_VERSION}; upgrade libp2p-drs`
    )
  }
  return true
}

export async function markFormat (table: Table): Promise<void> {
  await table.prepare?.()
  await table.write([[META, dagCbor.encode({ version: FORMAT_VERSION })]])
}
