// Reads an IPNS record as its specification says: https://specs.ipfs.tech/ipns/ipns-record/
// The ipns package skips the check of the V1 fields unless two of them are present, and fails on a CID in the data.
import { decodeOptions } from '@ipld/dag-cbor'
import { decode } from 'cborg'
import { CID } from 'multiformats/cid'
import { reader } from 'protons-runtime'
import { equalBytes } from '../../common/bytes.js'
import { isMap } from '../../common/cbor.js'
import { DrsError, OnceAcceptedError } from '../../common/errors.js'

export interface IpnsEntry {
  /** The bytes that the name's owner signed. */
  data: Uint8Array
  signature: Uint8Array
  publicKey?: Uint8Array
  sequence: bigint
  ttlNs: bigint
  /** In ms since the epoch. */
  end: number
}

/** The protobuf's fields. Nobody has signed those of the first version, which repeat what `data` says. */
interface Envelope {
  value?: Uint8Array
  signatureV1?: Uint8Array
  validityType?: bigint
  validity?: Uint8Array
  sequence?: bigint
  ttl?: bigint
  pubKey?: Uint8Array
  signatureV2?: Uint8Array
  data?: Uint8Array
}

const MAX_RECORD_BYTES = 10_240
const BYTES_FIELDS = { 1: 'value', 2: 'signatureV1', 4: 'validity', 7: 'pubKey', 8: 'signatureV2', 9: 'data' } as const
const NUMBER_FIELDS = { 3: 'validityType', 5: 'sequence', 6: 'ttl' } as const
const END_OF_LIFE = 0

export const invalidEntry = (reason: string): string => `The IPNS record is invalid: ${reason}`

/** It checks all but the signature. */
export function readIpnsEntry (bytes: Uint8Array): IpnsEntry {
  if (bytes.byteLength > MAX_RECORD_BYTES) throw new Error('it is too large')
  const envelope = readEnvelope(bytes)
  const { data, signatureV2: signature, pubKey: publicKey } = envelope
  if (data == null || signature == null) {
    throw new DrsError('ERR_INVALID_SIGNATURE', invalidEntry('it lacks data or signatureV2'))
  }
  const fields: unknown = decode(data, { tags: decodeOptions.tags })
  if (!isMap(fields) || fields.ValidityType !== END_OF_LIFE) throw new Error('its validity type is unsupported')
  const { Value: value, Validity: validity } = fields
  if (!(value instanceof Uint8Array) || !isContentPath(value)) throw new Error('its value is not a content path')
  const end = validity instanceof Uint8Array ? Date.parse(new TextDecoder().decode(validity)) : NaN
  if (Number.isNaN(end)) throw new Error('its validity is not a date')
  if (envelope.signatureV1 != null || envelope.value != null) checkRepeatedFields(envelope, fields)
  return { data, signature, publicKey, sequence: wholeOf(fields.Sequence) ?? 0n, ttlNs: wholeOf(fields.TTL) ?? 0n, end }
}

function readEnvelope (bytes: Uint8Array): Envelope {
  const envelope: Envelope = {}
  const input = reader(bytes)
  while (input.pos < input.len) {
    const tag = input.uint32()
    const number = tag >>> 3
    if (number in BYTES_FIELDS) envelope[BYTES_FIELDS[number as keyof typeof BYTES_FIELDS]] = input.bytes()
    else if (number in NUMBER_FIELDS) envelope[NUMBER_FIELDS[number as keyof typeof NUMBER_FIELDS]] = input.uint64()
    else input.skipType(tag & 7)
  }
  return envelope
}

function wholeOf (value: unknown): bigint | undefined {
  return typeof value === 'bigint' || Number.isInteger(value) ? BigInt(value as number) : undefined
}

/** Early records hold a bare CID, as bytes or as text. */
function isContentPath (value: Uint8Array): boolean {
  const text = new TextDecoder().decode(value).trim()
  if (text.startsWith('/')) return true
  return [() => CID.decode(value), () => CID.parse(text)].some(read => {
    try {
      return read() != null
    } catch {
      return false
    }
  })
}

function checkRepeatedFields (envelope: Envelope, signed: Record<string, unknown>): void {
  const isSame = (own: Uint8Array | undefined, other: unknown): boolean =>
    equalBytes(own ?? new Uint8Array(), other as Uint8Array)
  const matches = {
    value: isSame(envelope.value, signed.Value),
    validity: isSame(envelope.validity, signed.Validity),
    validityType: envelope.validityType === wholeOf(signed.ValidityType),
    sequence: envelope.sequence === wholeOf(signed.Sequence),
    ttl: envelope.ttl === wholeOf(signed.TTL)
  }
  const [field] = Object.entries(matches).find(([, isMatch]) => !isMatch) ?? []
  if (field == null) return
  const Fault = envelope.signatureV1 != null && envelope.value != null ? DrsError : OnceAcceptedError
  throw new Fault('ERR_INVALID_SIGNATURE', invalidEntry(`its field "${field}" differs from what was signed`))
}
