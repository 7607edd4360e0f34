import { createGrant, createRecord } from '../../src/index.js'
import { readArchive, writeArchive } from '../../src/files/archive.js'
import { all, newSigner } from '../support/fixtures.js'
import type { Bundle } from '../../src/index.js'

const [owner, delegate] = [await newSigner(), await newSigner()]
export const grant = await createGrant(owner.key, { grantee: delegate.id })
const chain = { key: `/iprs/${owner.id}/chain`, scheme: 'chain', grant }
const parent = await createRecord(delegate.key, { ...chain, value: 1 })
export const bundles = [
  await createRecord(delegate.key, { ...chain, value: 2, previous: parent }),
  parent,
  await createRecord(owner.key, { key: 'sealed', value: 'secret', sealTo: [delegate.id] }),
  await createRecord(owner.key, { key: 'gone', tombstone: true })
]
/** The preamble, each record, and the end. */
export const parts = await all(writeArchive(bundles))
export const file = Buffer.concat(parts)

export const cidsOf = (list: Array<{ cid: object }>) => list.map(({ cid }) => cid.toString())

export async function read (chunks: Iterable<Uint8Array>) {
  const result = { found: [] as Bundle[], lost: [] as number[], failure: undefined as any }
  try {
    for await (const item of readArchive(chunks, 'backup.car')) {
      if ('bundle' in item) result.found.push(item.bundle)
      else result.lost.push(item.number)
    }
  } catch (error) {
    result.failure = error
  }
  return result
}
