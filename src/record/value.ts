import * as dagCbor from '@ipld/dag-cbor'
import { CID } from 'multiformats/cid'
import { decodeCanonical } from '../common/cbor.js'
import { DrsError, coded, quote } from '../common/errors.js'
import { isWellFormed } from './key.js'
import type { Limits } from '../common/limits.js'

export function checkValueSize (bytes: number, { maxValueBytes }: Limits): void {
  if (bytes > maxValueBytes) {
    const fault = `The value takes ${bytes} bytes, over the limit of ${maxValueBytes} (maxValueBytes)`
    throw new DrsError('ERR_VALUE_TOO_LARGE', `${fault}; store it elsewhere and publish a link`)
  }
}

const MAX_PATH_CHARACTERS = 200
// Safe for the stack, and far beyond any limit on depth.
const MAX_COPIED_DEPTH = 500
const MAX_WHOLE = 2n ** 64n

/** Refuses what the encoder would change without a word, fail on, or recurse into for ever. */
export function checkValue (value: unknown, limits: Limits, path: Array<string | number> = []): void {
  const fault = faultOf(value)
  if (fault != null) throw unstorable(fault, path)
  if (!Array.isArray(value) && !isPlain(value)) return
  if (path.length >= limits.maxValueDepth) {
    throw new DrsError(
      'ERR_VALUE_TOO_DEEP',
      `The value is nested more than ${limits.maxValueDepth} levels deep (maxValueDepth); flatten it`
    )
  }
  for (const [name, part] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    path.push(name)
    if (typeof name === 'string' && !isWellFormed(name)) throw unstorable('a name with a lone surrogate', path)
    checkValue(part, limits, path)
    path.pop()
  }
}

/** A value is signed some time after its call, when the caller may have reused it. It is not checked yet. */
export function snapshotOf (value: unknown): unknown {
  const copies = new Map<object, unknown>()
  const copy = (part: unknown, depth: number): unknown => {
    if (part instanceof Uint8Array) return new Uint8Array(part)
    if ((!Array.isArray(part) && !isPlain(part)) || depth > MAX_COPIED_DEPTH) return part
    if (copies.has(part)) return copies.get(part)
    // A part that contains itself is left so, for `checkValue` to refuse.
    copies.set(part, part)
    const copied = Array.isArray(part)
      ? part.map(item => copy(item, depth + 1))
      : Object.fromEntries(Object.entries(part).map(([name, field]) => [name, copy(field, depth + 1)]))
    copies.set(part, copied)
    return copied
  }
  return copy(value, 0)
}

function isPlain (value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === Object.prototype || prototype === null
}

/** Of the value itself, whatever its parts are. */
function faultOf (value: unknown): string | undefined {
  switch (typeof value) {
    case 'boolean': return undefined
    case 'string': return isWellFormed(value) ? undefined : 'text with a lone surrogate'
    case 'number': return Number.isFinite(value) ? undefined : String(value)
    case 'bigint': return value >= -MAX_WHOLE && value < MAX_WHOLE ? undefined : 'a whole number beyond 64 bits'
    case 'undefined': return 'undefined'
    case 'object': break
    default: return `a ${typeof value}`
  }
  if (value === null || value instanceof Uint8Array || Array.isArray(value)) return undefined
  if (!isPlain(value)) return CID.asCID(value) == null ? `a ${value.constructor?.name}` : undefined
  const isTakenForCid = value['/'] != null && value['/'] === value.bytes && !(value.bytes instanceof Uint8Array)
  return isTakenForCid ? 'a map whose "/" and "bytes" are equal, which is the mark of a CID' : undefined
}

function unstorable (what: string, path: Array<string | number>): DrsError {
  const stepOf = (name: string | number): string =>
    typeof name === 'number' ? `[${name}]` : /^[a-z_$][\w$]*$/i.test(name) ? `.${name}` : `[${quote(name)}]`
  const place = `value${path.map(stepOf).join('')}`.slice(0, MAX_PATH_CHARACTERS)
  const remedy = 'use text, bytes, numbers, booleans, null, lists, plain objects or CIDs'
  return new DrsError('ERR_INVALID_VALUE', `A value cannot hold ${what}, as it does at ${place}; ${remedy}`)
}

/** Encodes data that holds a caller's value. */
export function encodeValue (value: unknown): Uint8Array {
  try {
    return dagCbor.encode(value)
  } catch (error) {
    throw coded(error, 'ERR_INVALID_VALUE', 'The value cannot be encoded as dag-cbor')
  }
}

export function decodeValue (bytes: Uint8Array, limits: Limits): unknown {
  return decodeCanonical(bytes, { code: 'ERR_INVALID_VALUE', maxDepth: limits.maxValueDepth }).value
}
