import { CID } from 'multiformats/cid'
import { utf8Length } from '../common/bytes.js'
import { decodeCanonical, isCount, isMap } from '../common/cbor.js'
import { RECORDS } from '../common/defaults.js'
import { DrsError, hasCode, quote } from '../common/errors.js'
import { expectFields, hashOfLink, invalidRecord, unknownFeature } from './blocks.js'
import { readGrant } from './grant.js'
import { isWellFormed, keyFromBytes } from './key.js'
import { isTime } from './life.js'
import { decodeEncryption } from './sealing.js'
import { readEnvelope } from './signature.js'
import { checkValueSize } from './value.js'
import type { Hash } from './blocks.js'
import type { BlockSet } from './bundle.js'
import type { Grant } from './grant.js'
import type { RecordKey } from './key.js'
import type { Envelope } from './signature.js'
import type { Limits } from '../common/limits.js'

/** A record whose shape is right. Its signatures, authority and scheme have not been checked. */
export interface ParsedRecord {
  envelope: Envelope
  key: RecordKey
  id: string
  version: number
  scheme: string | CID
  validity: unknown
  /** Undefined in a tombstone and in a sealed record. */
  value: unknown
  valueBytes: number
  /** The Encryption block. */
  sealed?: Hash
  /** 0 when it has none, Infinity when it is unbounded. */
  guard: number
  grant?: Grant
  parentHash?: Hash
  parent?: ParsedRecord
}

const REQUIRED = ['key', 'id', 'version', 'scheme', 'validity']
const OPTIONAL = ['value', 'sealed', 'guard', 'grant', 'parent']

export function checkId (id: unknown, { maxIdBytes }: Limits): asserts id is string {
  if (typeof id !== 'string' || !isWellFormed(id)) {
    throw new DrsError('ERR_INVALID_ARGUMENT', 'An id must be well-formed text')
  }
  if (utf8Length(id) > maxIdBytes) {
    throw new DrsError(
      'ERR_ID_TOO_LONG',
      `The id has ${utf8Length(id)} bytes, over the limit of ${maxIdBytes} (maxIdBytes); use a shorter one`
    )
  }
}

/** Walks a record's DAG from the root. The order of this walk is the order of a packed bundle. */
export function parseRecord (blocks: BlockSet, limits: Limits): ParsedRecord {
  const record = parseRecordBlock(readEnvelope(blocks, blocks.root, 'Record'), blocks, limits)
  if (record.sealed != null) {
    const { ciphertext } = decodeEncryption(blocks.take(record.sealed, 'Encryption'), limits)
    record.valueBytes = ciphertext.byteLength
  }
  if (record.parentHash != null) record.parent = parseParent(blocks, record.parentHash, limits)
  return record
}

/** A parent comes as evidence only: without its Encryption block, and without a parent of its own. */
export function parseParent (blocks: BlockSet, hash: Hash, limits: Limits): ParsedRecord {
  try {
    return parseRecordBlock(readEnvelope(blocks, hash, "parent's Record"), blocks, limits)
  } catch (error) {
    throw hasCode(error, 'ERR_INVALID_RECORD') ? falseParent('is not a record') : error
  }
}

export function falseParent (reason: string): DrsError {
  return new DrsError('ERR_INVALID_PARENT', `The record's parent ${reason}; link the slot's previous record`)
}

/** A Record with every required field and one more may be of a later release, so it is not called malformed. */
function checkKnownFields (fields: Record<string, unknown>): void {
  const unknown = Object.keys(fields).find(field => !REQUIRED.includes(field) && !OPTIONAL.includes(field))
  if (unknown != null && REQUIRED.every(field => Object.hasOwn(fields, field))) {
    throw unknownFeature(`the field ${quote(unknown)}`)
  }
}

function parseRecordBlock (envelope: Envelope, blocks: BlockSet, limits: Limits): ParsedRecord {
  const blockBytes = envelope.signee.byteLength
  const maxOtherBytes = limits.maxKeyBytes + limits.maxIdBytes + RECORDS.maxMetadataBytes
  if (blockBytes > limits.maxValueBytes + maxOtherBytes) checkValueSize(blockBytes, limits)
  const decoded = decodeCanonical(envelope.signee, {
    code: 'ERR_INVALID_RECORD',
    maxDepth: limits.maxValueDepth + 1,
    depthCode: 'ERR_VALUE_TOO_DEEP'
  })
  if (isMap(decoded.value)) checkKnownFields(decoded.value)
  const fields = expectFields(decoded.value, 'the Record', REQUIRED, OPTIONAL)
  const { key, id, version, scheme, validity, value, guard } = fields
  const valueBytes = decoded.fieldSizes[Object.keys(fields).indexOf('value')] ?? 0

  if (!(key instanceof Uint8Array) || typeof id !== 'string') throw invalidRecord('key must be bytes, and id text')
  checkId(id, limits)
  checkValueSize(valueBytes, limits)
  const recordKey = keyFromBytes(key, limits.maxKeyBytes)
  if (blockBytes - valueBytes - key.byteLength - utf8Length(id) > RECORDS.maxMetadataBytes) {
    throw invalidRecord(`its scheme and validity take over ${RECORDS.maxMetadataBytes} bytes`)
  }
  if (!isCount(version)) throw invalidRecord('version must be a whole number from 0 to 2^53 - 1')
  if (typeof scheme !== 'string' && (isMap(scheme) || CID.asCID(scheme) == null)) {
    throw invalidRecord('scheme must be text or a link')
  }
  if (guard != null && !(isTime(guard) && guard > 0)) throw invalidRecord('guard must be a time, or null for no end')
  if ('value' in fields && 'sealed' in fields) throw invalidRecord('it has both a plain and a sealed value')

  const link = (name: string): Hash | undefined => name in fields ? hashOfLink(fields[name], name) : undefined
  const grantHash = link('grant')
  return {
    envelope,
    key: recordKey,
    id,
    version,
    scheme: scheme as string | CID,
    validity,
    value,
    valueBytes,
    sealed: link('sealed'),
    guard: guard === null ? Infinity : (guard as number | undefined) ?? 0,
    grant: grantHash == null ? undefined : readGrant(blocks, grantHash),
    parentHash: link('parent')
  }
}
