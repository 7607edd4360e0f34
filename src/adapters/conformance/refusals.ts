import * as dagCbor from '@ipld/dag-cbor'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { blockOf } from '../../record/blocks.js'
import { bundleOf } from '../../record/bundle.js'
import { generateKey } from '../../record/generate-key.js'
import { createGrant } from '../../record/grant.js'
import { signBlock, signerOf } from '../../record/signature.js'
import { checkRefused } from './bench.js'
import type { Bench, Cases } from './bench.js'
import type { ErrorCode } from '../../common/errors.js'
import type { Block, Bundle } from '../../record/blocks.js'
import type { PrivateKey } from '@libp2p/interface'

function amended ({ bytes }: Block, fields: object): Block {
  return blockOf(dagCbor.encode({ ...dagCbor.decode<object>(bytes), ...fields }))
}

/** A true signature over a Record that `createRecord` would refuse to make. */
async function resigned (
  { blocks }: Bundle,
  signer: PrivateKey,
  fields: object,
  linked: Block[] = []
): Promise<Bundle> {
  const signed = await signBlock('record', signerOf(signer), amended(blocks[1], fields).bytes)
  return bundleOf([...signed, ...linked.map(({ bytes }) => bytes)])
}

/** Offers a spoilt successor to a good record, which must stay. */
function refuses (
  spoil: (successor: Bundle, bench: Bench) => Bundle | Promise<Bundle>,
  ...codes: ErrorCode[]
): Cases[string] {
  return async bench => {
    const key = bench.ownedKey
    await bench.publish({ key, value: 'good', version: 1 })
    const successor = await bench.sign({ key, value: 'bad', version: 2 })
    await checkRefused(bench.store.put(key, await spoil(successor, bench)), ...codes)
    await bench.checkValues(['good'], 'The values after a refusal', key)
  }
}

export const refusalCases: Cases = {
  'refuses a forged signature': refuses(({ blocks: [signature, record, publicKey] }) => {
    const forged = amended(record, { value: 'forged' })
    return bundleOf([amended(signature, { signee: forged.cid }).bytes, forged.bytes, publicKey.bytes])
  }, 'ERR_INVALID_SIGNATURE'),

  'refuses a block that does not hash to its CID': refuses(({ cid, blocks: [signature, record, publicKey] }) => {
    const altered = { cid: record.cid, bytes: amended(record, { value: 'altered' }).bytes }
    return { cid, blocks: [signature, altered, publicKey] }
  }, 'ERR_INVALID_RECORD', 'ERR_MISSING_BLOCK'),

  'refuses a bundle that lacks a block': refuses(
    ({ cid, blocks }) => ({ cid, blocks: blocks.slice(0, -1) }),
    'ERR_MISSING_BLOCK'
  ),

  'refuses a malformed Record': refuses(
    async (bundle, { signer }) => resigned(bundle, signer, { version: 'two' }),
    'ERR_INVALID_RECORD'
  ),

  'refuses a scheme that it does not know': refuses(
    async (bundle, { signer }) => resigned(bundle, signer, { scheme: 'conformance/unknown' }),
    'ERR_UNKNOWN_SCHEME'
  ),

  'refuses a record that was signed for another key': refuses(
    async (_, bench) => bench.sign({ value: 'stray', version: 2 }),
    'ERR_WRONG_KEY'
  ),

  'refuses a stranger under an owned key': refuses(
    async bundle => resigned(bundle, await generateKey(), {}),
    'ERR_NOT_AUTHORIZED'
  ),

  'refuses a delegate outside its grant': refuses(async (bundle, { signer, clock }) => {
    const delegate = await generateKey()
    const grant = await createGrant(signer, { grantee: peerIdFromPrivateKey(delegate), prefix: 'elsewhere', clock })
    return resigned(bundle, delegate, { grant: grant.cid }, grant.blocks)
  }, 'ERR_NOT_AUTHORIZED')
}
