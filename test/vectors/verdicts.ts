// Judges records.json with the public API. It runs in Node and in browsers.
import { hexToBytes } from '@noble/hashes/utils.js'
import { CID } from 'multiformats/cid'
import type { verifyRecord } from '../../src/index.js'

export const bundleOf = ({ cid, blocks }) => ({ cid: CID.parse(cid), blocks: blocks.map(block => ({ cid: CID.parse(block.cid), bytes: hexToBytes(block.bytes) })) })

/** For each vector by name, `valid` or the error's code. */
export async function verdictsOf (file, verify: typeof verifyRecord): Promise<Record<string, string>> {
  const clock = { now: () => file.now, after: () => () => {} }
  const verdicts = {}
  for (const vector of file.records) {
    const options = { key: hexToBytes(vector.key), drandChain: file.drandChain, clock }
    verdicts[vector.name] = await verify(bundleOf(vector), options).then(() => 'valid', error => error.code ?? String(error))
  }
  return verdicts
}

export const expectedVerdicts = (file): Record<string, string> => Object.fromEntries(file.records.map(({ name, verdict }) => [name, verdict]))
