import * as dagCbor from '@ipld/dag-cbor'
import { Tokenizer, tokensToObject } from 'cborg'
import { fromUtf8 } from './bytes.js'
import { DrsError, coded } from './errors.js'
import type { ErrorCode } from './errors.js'

export { isMap } from './is-map.js'

export interface CborBounds {
  /** The code for bytes that are not canonical dag-cbor. */
  code: ErrorCode
  maxDepth: number
  /** The code for nesting beyond `maxDepth`, where it is not `code`. */
  depthCode?: ErrorCode
  maxItems?: number
}

export interface Decoded {
  value: unknown
  /** The encoded size of each value of a top-level map, in order. */
  fieldSizes: number[]
  /** How many values it has in all, nested ones included. */
  items: number
}

const enum Major { Bytes = 2, Text = 3, List = 4, Map = 5, Tag = 6, Simple = 7 }
const LEAST_OF_WIDTH = [24, 2 ** 8, 2 ** 16, 2 ** 32]
const FALSE = 0xf4
const NULL = 0xf6
const FLOAT_64 = 0xfb
const SCANNED = { ...dagCbor.decodeOptions, rejectDuplicateMapKeys: false }

/**
 * Decodes untrusted dag-cbor. The codec has no bound on depth or count, and accepts unsorted keys, short or
 * whole floats, `undefined` and broken UTF-8, so one pass that allocates nothing refuses those first.
 */
export function decodeCanonical (bytes: Uint8Array, bounds: CborBounds): Decoded {
  try {
    const scanner = new Scanner(bytes, bounds)
    scanner.item(0)
    scanner.checkEnd()
    return { value: decodeScanned(bytes), fieldSizes: scanner.fieldSizes, items: scanner.items }
  } catch (error) {
    throw coded(error, bounds.code, 'Not canonical dag-cbor')
  }
}

/** As `dagCbor.decode` does, without what that sets up for each call and the checks that the scan has made. */
function decodeScanned (bytes: Uint8Array): unknown {
  // The byte strings of a Buffer would be views of it, and not copies.
  const plain = new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.byteLength)
  return tokensToObject(new Tokenizer(plain, SCANNED), SCANNED)
}

/** Decodes a list of byte strings as views of `bytes`, where the codec would copy each. */
export function decodeByteList (bytes: Uint8Array, bounds: CborBounds): Uint8Array[] {
  try {
    return new Scanner(bytes, bounds).byteList()
  } catch (error) {
    throw coded(error, bounds.code, 'Not a canonical dag-cbor list of bytes')
  }
}

export function isCount (value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0
}

class Scanner {
  readonly fieldSizes: number[] = []
  items = 0
  private offset = 0

  constructor (private readonly bytes: Uint8Array, private readonly bounds: CborBounds) {}

  item (depth: number): void {
    if (++this.items > (this.bounds.maxItems ?? Infinity)) throw new Error(`more than ${this.bounds.maxItems} items`)
    const initial = this.bytes[this.skip(1)]
    const major = initial >> 5
    if (major === Major.Simple) return this.simple(initial)
    const argument = this.argument(initial & 31)
    if (major === Major.Bytes) this.skip(argument)
    else if (major === Major.Text) this.text(argument)
    else if (major === Major.Tag) this.link()
    else if (major === Major.List || major === Major.Map) this.container(major === Major.Map, argument, depth + 1)
  }

  byteList (): Uint8Array[] {
    const count = this.lengthOf(Major.List)
    if (count > (this.bounds.maxItems ?? Infinity)) throw new Error(`more than ${this.bounds.maxItems} items`)
    const list = []
    while (list.length < count) list.push(this.bytes.subarray(this.skip(this.lengthOf(Major.Bytes)), this.offset))
    this.checkEnd()
    return list
  }

  checkEnd (): void {
    if (this.offset < this.bytes.byteLength) throw new Error('bytes follow its end')
  }

  private lengthOf (major: Major): number {
    const initial = this.bytes[this.skip(1)]
    if (initial >> 5 !== major) throw new Error('an item of another type')
    return this.argument(initial & 31)
  }

  private skip (length: number): number {
    const start = this.offset
    this.offset += length
    if (this.offset > this.bytes.byteLength) throw new Error('it ends too soon')
    return start
  }

  private argument (minor: number): number {
    if (minor < 24) return minor
    if (minor > 27) throw new Error('an indefinite length')
    let value = 0
    for (let at = this.skip(1 << (minor - 24)); at < this.offset; at++) value = value * 256 + this.bytes[at]
    if (value < LEAST_OF_WIDTH[minor - 24]) throw new Error('a number that is longer than it needs to be')
    return value
  }

  private simple (initial: number): void {
    if (initial >= FALSE && initial <= NULL) return
    if (initial !== FLOAT_64) throw new Error('a short float or an unknown simple value')
    const float = new DataView(this.bytes.buffer, this.bytes.byteOffset).getFloat64(this.skip(8))
    if (Number.isSafeInteger(float)) throw new Error('a whole number written as a float')
  }

  private text (length: number): void {
    const start = this.skip(length)
    for (let at = start; at < this.offset; at++) {
      if (this.bytes[at] > 0x7f) return void fromUtf8(this.bytes.subarray(start, this.offset))
    }
  }

  private link (): void {
    if (this.bytes[this.offset] >> 5 !== Major.Bytes) throw new Error('a tag on something other than bytes')
    this.item(0)
  }

  private container (isKeyed: boolean, count: number, depth: number): void {
    if (depth > this.bounds.maxDepth) {
      throw new DrsError(
        this.bounds.depthCode ?? this.bounds.code,
        'The data is nested more deeply than the limit (maxValueDepth) allows; flatten it'
      )
    }
    let previousKey = -1
    for (let index = 0; index < count; index++) {
      if (isKeyed) previousKey = this.key(previousKey)
      const start = this.offset
      this.item(depth)
      if (isKeyed && depth === 1) this.fieldSizes.push(this.offset - start)
    }
  }

  /** Encoded keys start with their length, so their byte order is dag-cbor's order. */
  private key (previous: number): number {
    const start = this.offset
    if (this.bytes[start] >> 5 !== Major.Text) throw new Error('a map key that is not text')
    this.item(0)
    if (previous < 0) return start
    let same = 0
    while (start + same < this.offset && this.bytes[previous + same] === this.bytes[start + same]) same++
    const isRepeated = start + same === this.offset
    if (isRepeated || this.bytes[previous + same] > this.bytes[start + same]) throw new Error('map keys out of order')
    return start
  }
}
