import { isCount, isMap } from '../../common/cbor.js'
import { invalidRecord } from '../blocks.js'
import { falseParent } from '../parse.js'
import { rangeOf, readRange } from './range.js'
import type { DateRange } from './range.js'
import type { ParsedRecord } from '../parse.js'
import type { ValidityRequest, ValidityScheme } from '../scheme.js'

export interface Ancestry extends DateRange {
  /** The number of its ancestors. */
  height: number
}

/** Each record links its parent. A child's version is above its parent's, so the head wins. */
export const chainScheme: ValidityScheme<Ancestry> = {
  name: 'chain',
  validate ({ validity }) {
    const { start, end, height } = readRange(validity, ['height'])
    if (!isCount(height)) throw invalidRecord('height must be a whole number')
    return { start, end }
  },
  compare: (a, b) => a.validity.height - b.validity.height
}

export function ancestryAfter (parent: ParsedRecord | undefined, request: ValidityRequest): Ancestry {
  return { ...rangeOf(request), height: parent == null ? 0 : heightOf(parent) + 1 }
}

/** Refuses a parent that cannot be this record's. Its signature and authority are checked elsewhere. */
export function checkAncestry (record: ParsedRecord, isSameSlot: boolean): void {
  const { parent } = record
  if (record.scheme !== chainScheme.name) {
    if (parent != null) throw invalidRecord('only the chain scheme has a parent')
  } else if (parent == null) {
    if (heightOf(record) > 0) throw falseParent('is not named, though its height is above 0')
  } else if (!isSameSlot) {
    throw falseParent('belongs to another key, signer or id')
  } else if (parent.scheme !== chainScheme.name) {
    throw falseParent('is not part of a chain')
  } else if (parent.version >= record.version || heightOf(parent) + 1 !== heightOf(record)) {
    throw falseParent('does not come just before it in height, with a lower version')
  }
}

function heightOf ({ validity }: ParsedRecord): number {
  return isMap(validity) && isCount(validity.height) ? validity.height : NaN
}
