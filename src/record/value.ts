import * as dagCbor from '@ipld/dag-cbor'
import { CID } from 'multiformats/cid'
import { decodeCanonical } from '../common/cbor.js'
import { DrsError, coded } from '../common/errors.js'
import { isWellFormed } from './key.js'
import type { Limits } from '../common/defaults.js'

export function checkValueSize (bytes: number, { maxValueBytes }: Limits): void {
  if (bytes > maxValueBytes) {
    const fault = `The value takes ${bytes} bytes, over the limit of ${maxValueBytes} (maxValueBytes)`
    throw new DrsError('ERR_VALUE_TOO_LARGE', `${fault}; store it elsewhere and publish a link`)
  }
}

/** Refuses what the encoder would change without a word, or recurse into for ever. */
export function checkValue (value: unknown, limits: Limits, depth = 0): void {
  const refuse = (what: string): never => {
    throw new DrsError(
      'ERR_INVALID_VALUE',
      `A value cannot hold ${what}; use text, bytes, numbers, booleans, null, lists, plain objects or CIDs`
    )
  }
  if (typeof value === 'string') {
    if (!isWellFormed(value)) refuse('text with a lone surrogate')
  } else if (typeof value !== 'object') {
    if (!['number', 'boolean', 'bigint'].includes(typeof value)) {
      refuse(value === undefined ? 'undefined' : `a ${typeof value}`)
    }
  } else if (value !== null && !(value instanceof Uint8Array)) {
    const prototype: unknown = Object.getPrototypeOf(value)
    if (!Array.isArray(value) && prototype !== Object.prototype && prototype !== null) {
      if (CID.asCID(value) == null) refuse(`a ${value.constructor?.name}`)
      return
    }
    if (depth >= limits.maxValueDepth) {
      throw new DrsError(
        'ERR_VALUE_TOO_DEEP',
        `The value is nested more than ${limits.maxValueDepth} levels deep (maxValueDepth); flatten it`
      )
    }
    for (const part of Array.isArray(value) ? value : Object.entries(value).flat()) checkValue(part, limits, depth + 1)
  }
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
