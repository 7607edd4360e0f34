// MerkleDAG objects as they were in 2015: plain CBOR with maps in insertion order, named by a bare multihash.
import { Token, Type, decode, encode } from 'cborg'
import { LRUCache } from 'lru-cache'
import { isMap } from '../../common/cbor.js'
import { ADAPTERS } from '../../common/defaults.js'
import { coded } from '../../common/errors.js'
import { fromHex, sha256Hex, toHex } from '../../common/platform.js'
import type { DecodeOptions, EncodeOptions } from 'cborg'

export type LegacyObject = Record<string, unknown>

/** Where the objects of a record wait for the `put` that names their Signature. */
export interface MdagStore {
  /** Returns the object's multihash. A false `multihash` is found out when a record that links it is put. */
  put(object: object, multihash?: Uint8Array): Uint8Array
  get(multihash: Uint8Array): LegacyObject | undefined
}

const DATE_TAG = 1
const ENTRY_OVERHEAD_BYTES = 256
const ENCODING: EncodeOptions = {
  float64: true,
  mapSorter: undefined,
  typeEncoders: { Date: tokensOfDate }
}
const DECODING: DecodeOptions = {
  allowIndefinite: false,
  rejectDuplicateMapKeys: true,
  tags: { [DATE_TAG]: seconds => new Date(Math.round(Number(seconds()) * 1_000)) }
}

/** A tag, then the time in seconds: an integer where it is whole. */
function tokensOfDate (date: Date): Token[] {
  const time = date.getTime()
  const integer = time < 0 ? Type.negint : Type.uint
  return [new Token(Type.tag, DATE_TAG), new Token(time % 1_000 === 0 ? integer : Type.float, time / 1_000)]
}

/** Code of that time takes nothing but a Buffer for bytes. */
const legacyBytes = (bytes: Uint8Array): Uint8Array => typeof Buffer === 'function' ? Buffer.from(bytes) : bytes

/** A copy that holds only plain data: a big integer, for one, is the map of its own fields. */
function plain (data: unknown, depth = 0): unknown {
  if (depth > ADAPTERS.legacyObjectDepth) throw new Error(`it is nested over ${ADAPTERS.legacyObjectDepth} levels deep`)
  if (data instanceof Uint8Array) return legacyBytes(data)
  if (typeof data !== 'object' || data === null || data instanceof Date) return data
  if (Array.isArray(data)) return data.map(part => plain(part, depth + 1))
  return Object.fromEntries(Object.entries(data).map(([name, part]) => [name, plain(part, depth + 1)]))
}

export function marshal (object: unknown): Uint8Array {
  try {
    return encode(plain(object), ENCODING)
  } catch (error) {
    throw coded(error, 'ERR_INVALID_VALUE', 'The object cannot be encoded as CBOR')
  }
}

export function unmarshal (bytes: Uint8Array): LegacyObject {
  try {
    const object = plain(decode(bytes, DECODING))
    if (!isMap(object)) throw new Error('it is not a map')
    return object
  } catch (error) {
    throw coded(error, 'ERR_INVALID_RECORD', 'An object of the record is malformed')
  }
}

export function multihashOf (bytes: Uint8Array): Uint8Array {
  return legacyBytes(fromHex(`1220${sha256Hex(bytes)}`))
}

export class MemoryMdagStore implements MdagStore {
  private readonly objects = new LRUCache<string, Uint8Array>({
    maxSize: ADAPTERS.legacyObjectBytes,
    sizeCalculation: bytes => bytes.byteLength + ENTRY_OVERHEAD_BYTES
  })

  put (object: object, multihash?: Uint8Array): Uint8Array {
    return this.putBytes(marshal(object), multihash)
  }

  get (multihash: Uint8Array): LegacyObject | undefined {
    const bytes = this.getBytes(multihash)
    return bytes == null ? undefined : unmarshal(bytes)
  }

  putBytes (bytes: Uint8Array, multihash = multihashOf(bytes)): Uint8Array {
    // A view would keep all that it is part of alive.
    this.objects.set(toHex(multihash), new Uint8Array(bytes))
    return multihash
  }

  getBytes (multihash: Uint8Array): Uint8Array | undefined {
    return this.objects.get(toHex(multihash))
  }
}
