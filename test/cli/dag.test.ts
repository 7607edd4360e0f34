import * as dagCbor from '@ipld/dag-cbor'
import * as Digest from 'multiformats/hashes/digest'
import { expect, it } from 'vitest'
import { dagOf, drawDag } from '../../src/cli/dag.js'
import { createRecord } from '../../src/index.js'
import { blockOf } from '../../src/record/blocks.js'
import { newSigner } from '../support/fixtures.js'

it('draws a damaged bundle whose links run in a circle', async () => {
  const { cid, blocks: [signature, record] } = await createRecord((await newSigner()).key, { key: 'k', value: 1 })
  const lines = drawDag(dagOf({ cid, blocks: [signature, { cid: record.cid, bytes: signature.bytes }] }))
  expect(lines.join('\n')).toMatch(/not in the bundle.*does not hash to its CID.*as above/s)
})

it('draws a vast key by its size, and spends no time on its base58', () => {
  const block = blockOf(dagCbor.encode({ key: Digest.create(0, new Uint8Array(20_000).fill(1)).bytes }))
  expect(drawDag(dagOf({ cid: block.cid, blocks: [block] }))[1]).toContain('(20004 bytes)')
})
