// What certificates and expulsions share: one small signed map, which travels as its three blocks.
import * as dagCbor from '@ipld/dag-cbor'
import { decodeCanonical, isMap } from '../common/cbor.js'
import { RECORDS } from '../common/defaults.js'
import { orUndefined } from '../common/errors.js'
import { invalidRecord } from './blocks.js'
import { BlockSet, bundleOf, pack } from './bundle.js'
import { readEnvelope, signBlock, signerOf } from './signature.js'
import type { Bundle } from './blocks.js'
import type { Packed } from './bundle.js'
import type { Domain, Envelope } from './signature.js'
import type { PrivateKey } from '@libp2p/interface'

/** Its signature has not been checked. */
export interface Statement {
  envelope: Envelope
  fields: Record<string, unknown>
  packed: Packed
}

const MAX_STATEMENT_BYTES = 3 * RECORDS.maxSmallBlockBytes + 16

export async function signStatement (domain: Domain, key: PrivateKey, fields: object): Promise<Bundle> {
  return bundleOf(await signBlock(domain, signerOf(key), dagCbor.encode(fields)))
}

export function readStatement (given: Bundle | Packed, name: string): Statement {
  const isPacked = given instanceof Uint8Array
  if (isPacked && given.byteLength > MAX_STATEMENT_BYTES) throw invalidRecord(`the ${name} is too large`)
  const blocks = isPacked ? BlockSet.fromPacked(given) : BlockSet.fromBundle(given)
  const envelope = readEnvelope(blocks, blocks.root, name)
  if (envelope.signee.byteLength > RECORDS.maxSmallBlockBytes) throw invalidRecord(`the ${name} is too large`)
  const { value } = decodeCanonical(envelope.signee, { code: 'ERR_INVALID_RECORD', maxDepth: 1 })
  if (!isMap(value)) throw invalidRecord(`the ${name} must be a map`)
  return { envelope, fields: value, packed: pack(blocks.taken()) }
}

/** Tells the authority's two kinds of statement by their fields. Undefined for any other bundle, or a damaged one. */
export function kindOfStatement (bundle: Bundle): 'certificate' | 'expulsion' | undefined {
  const fields = orUndefined(() => readStatement(bundle, 'statement').fields) ?? {}
  if ('member' in fields) return 'certificate'
  return 'expelled' in fields ? 'expulsion' : undefined
}
