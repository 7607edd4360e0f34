// The shapes that more than one route takes or returns. An `id` makes a named schema in the OpenAPI documents.
import { CID } from 'multiformats/cid'
import { z } from 'zod'
import { HTTP, RECORDS } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { fromHex } from '../common/platform.js'
import type { KeyInput } from '../record/key.js'

const wrapped = (inner: object): object => ({ type: 'object', required: ['/'], properties: { '/': inner } })

export const link = z.custom<CID>(value => value instanceof CID, 'expected a link, like {"/":"bafy…"}')
  .meta({ id: 'Link', description: 'A CID.', ...wrapped({ type: 'string' }) })
export const bytes = z
  .custom<Uint8Array>(value => value instanceof Uint8Array, 'expected bytes, like {"/":{"bytes":"<base64>"}}')
  .meta({
    id: 'Bytes',
    ...wrapped({
      type: 'object',
      required: ['bytes'],
      properties: { bytes: { type: 'string', contentEncoding: 'base64' } }
    })
  })
export const value = z.custom<unknown>(value => value !== undefined, 'expected a value').meta({
  id: 'Value',
  description: 'Any IPLD value, as dag-json. ' +
    'A map that would be taken for a link or bytes is written {"/":{"entries":[[name,value],…]}}.'
})
export const count = z.int().min(0)
export const date = z.iso.datetime({ offset: true })
export const peerId = z.string().max(HTTP.maxIdentifierCharacters).describe('A peer ID.')
export const timeoutMs = z.int().min(1).max(HTTP.maxTimeoutMs)

const block = z.strictObject({ cid: link, bytes })
export const bundle = z.strictObject({ cid: link, blocks: z.array(block).max(RECORDS.maxBlocks) })
  .meta({ id: 'Bundle', description: 'A signed object, with every block that is needed to check it.' })

export const receipt = z.object({
  cid: link,
  version: count,
  replicas: count.describe('Copies confirmed on disk when the write returned.'),
  changed: z.boolean().describe('False when each of those held the record already.'),
  removed: z.boolean().optional().describe('For a deletion. False when there was no record to delete.'),
  unconfirmed: z.literal(true).optional().describe("No majority of the key's owners has it yet."),
  unkept: z.literal(true).optional().describe("This node's store is full, so it has kept no copy of its own.")
}).meta({ id: 'Receipt' })

export const failure = z.object({
  error: z.object({
    code: z.string().describe('Stable.'),
    message: z.string().describe('For people. It may change.'),
    receipt: receipt.optional().describe('With ERR_QUORUM: what was stored.'),
    queued: z.boolean().optional().describe('With ERR_QUORUM: whether the node delivers the record when it can.')
  })
}).meta({ id: 'Failure' })

export const record = z.object({
  key: z.string().describe('Its path, or its multihash in base58.'),
  name: z.string().optional().describe('In a list: the text that the key is the hash of, if this node has used it.'),
  cid: link,
  signer: peerId,
  owner: peerId.optional(),
  id: z.string(),
  version: count,
  scheme: z.union([z.string(), link]).optional().describe('Left out with keysOnly.'),
  value: value.optional().describe('Left out with keysOnly, and when it is sealed to others.'),
  expires: z.string().nullable().describe('An ISO 8601 time, or null where unbounded.'),
  sealed: z.literal(true).optional(),
  parent: link.optional(),
  unconfirmed: z.literal(true).optional().describe("No majority of the key's owners answered, so it may be old."),
  size: count.optional().describe('With keysOnly: the bytes of the encoded value.'),
  bundle: bundle.optional()
}).meta({ id: 'Record' })

// Parameters arrive as text.
function readFlag (text: unknown): unknown {
  if (text === 'true' || text === '') return true
  return text === 'false' ? false : text
}

function readNumber (text: unknown): unknown {
  return typeof text === 'string' && /^\d+$/.test(text) ? Number(text) : text
}

export const flag = z.preprocess(readFlag, z.boolean()).optional()

export function numeric (schema: z.ZodInt): z.ZodOptional<z.ZodType<number>> {
  return z.preprocess(readNumber, schema).optional()
}

export function repeated (schema: z.ZodString): z.ZodOptional<z.ZodType<string[]>> {
  return z.preprocess(given => [given].flat(), z.array(schema)).optional()
}

export const keyFields = {
  key: z.string().optional().describe('The key: text, a CID, a peer ID, /iprs/<peer id>/<name> or /ipns/<name>.'),
  multihash: z.string().regex(/^[0-9a-f]+$/).refine(hex => hex.length % 2 === 0, 'expected whole bytes').optional()
    .describe("In place of key: the key's bytes in hex, which suits any key.")
}

export const STRICT = 'Fails where the result would otherwise be unconfirmed.'
export const timeoutParameter = numeric(timeoutMs)
export const keyAndTimeout = z.strictObject({ ...keyFields, timeoutMs: timeoutParameter })
export const strictParameter = flag.describe(STRICT)

export function optionalKeyIn ({ key, multihash }: { key?: string, multihash?: string }): KeyInput | undefined {
  if (key != null && multihash != null) throw new DrsError('ERR_INVALID_ARGUMENT', 'Give key or multihash, not both')
  return multihash == null ? key : fromHex(multihash)
}

export function keyIn (fields: { key?: string, multihash?: string }): KeyInput {
  const key = optionalKeyIn(fields)
  if (key == null) throw new DrsError('ERR_INVALID_ARGUMENT', 'The key is missing; give key, or its bytes as multihash')
  return key
}
