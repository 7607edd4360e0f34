// dag-json on the platform's own JSON. @ipld/dag-json cannot write every map, has no bound on depth, and takes
// longer to load than a command may take to run.
import { HTTP } from '../common/defaults.js'
import { DrsError, inert, messageOf, quote } from '../common/errors.js'
import { isMap } from '../common/is-map.js'

/** A link that has not been parsed, for callers who only print it. */
export class Link {
  constructor (private readonly text: string) {}

  toString (): string {
    return this.text
  }

  toJSON (): { '/': string } {
    return { '/': this.text }
  }
}

/** `CID.parse`, or anything like it. */
export type LinkParser = (text: string) => unknown

// No value holds a lone surrogate, so this key cannot be mistaken for data.
const BIG_INTEGER = '\ud800'
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g
const LONG_NUMBER = /(?:^|[\s:,[])-?\d{16}/
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/
const BASE64_CHUNK_BYTES = 8_190

const invalid = (message: string): DrsError => new DrsError('ERR_INVALID_VALUE', message)

/** One line of dag-json. Fields that are undefined are left out; dates, peer IDs and addresses become text. */
export function stringifyJson (value: unknown, depth = 0): string {
  if (typeof value === 'bigint') return value.toString()
  if (typeof value === 'number') return textOfNumber(value)
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return JSON.stringify(value)
  if (value instanceof Uint8Array) return `{"/":{"bytes":"${toBase64(value)}"}}`
  checkDepth(depth)
  const inner = (part: unknown): string => stringifyJson(part, depth + 1)
  if (Array.isArray(value)) return `[${value.map(inner).join(',')}]`
  if (!isMap(value)) {
    if (typeof (value as Date | undefined)?.toJSON !== 'function') {
      throw invalid('A value holds only text, bytes, numbers, booleans, null, lists, plain objects and CIDs')
    }
    return JSON.stringify(value)
  }
  const names = Object.keys(value).filter(name => value[name] !== undefined)
  const slash = value['/']
  if (typeof slash === 'string' || (isMap(slash) && ('bytes' in slash || 'entries' in slash))) {
    return `{"/":{"entries":[${names.map(name => `[${JSON.stringify(name)},${inner(value[name])}]`).join(',')}]}}`
  }
  return `{${names.map(name => `${JSON.stringify(name)}:${inner(value[name])}`).join(',')}}`
}

/** Reads untrusted dag-json. Whole numbers beyond 2^53 become bigints. */
export function parseJson (text: string, parseLink: LinkParser = link => new Link(link)): unknown {
  let parsed: unknown
  try {
    parsed = JSON.parse(text)
    // Only now that the text is known to be well-formed does this take linear time.
    if (LONG_NUMBER.test(text)) parsed = JSON.parse(text.replace(STRING_OR_NUMBER, markIfBig))
  } catch (error) {
    throw new DrsError('ERR_INVALID_ARGUMENT', `That is not JSON (${inert(messageOf(error))}); correct it`)
  }
  return revive(parsed, parseLink, 0)
}

function checkDepth (depth: number): void {
  if (depth > HTTP.maxJsonDepth) {
    throw new DrsError(
      'ERR_VALUE_TOO_DEEP',
      'The data is nested more deeply than the limit (maxValueDepth) allows; flatten it'
    )
  }
}

/** A large float keeps a point, or it would come back as an integer. */
function textOfNumber (value: number): string {
  if (!Number.isFinite(value)) throw invalid(`A value cannot hold ${value}; use a finite number`)
  const text = String(value)
  return Number.isSafeInteger(value) || /[.e]/.test(text) ? text : `${text}.0`
}

function markIfBig (token: string): string {
  return /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `{"\\ud800":"${token}"}` : token
}

function revive (value: unknown, parseLink: LinkParser, depth: number): unknown {
  if (typeof value !== 'object' || value === null) return value
  checkDepth(depth)
  const inner = (part: unknown): unknown => revive(part, parseLink, depth + 1)
  if (Array.isArray(value)) return value.map(inner)
  const entries = Object.entries(value)
  const [name, only] = entries.length === 1 ? entries[0] : []
  if (name === BIG_INTEGER) return bigIntegerOf(only)
  if (name === '/' && typeof only === 'string') return linkOf(only, parseLink)
  if (name === '/' && isMap(only) && Object.keys(only).length === 1) {
    if (typeof only.bytes === 'string') return fromBase64(only.bytes)
    if (Array.isArray(only.entries)) return Object.fromEntries(only.entries.map(entry => {
      if (!Array.isArray(entry) || entry.length !== 2 || typeof entry[0] !== 'string') {
        throw invalid('Each of "entries" is a list of a name and a value')
      }
      return [entry[0], inner(entry[1])]
    }))
  }
  // Unlike an assignment, this keeps a field that is named __proto__.
  return Object.fromEntries(entries.map(([field, part]) => [field, inner(part)]))
}

function bigIntegerOf (digits: unknown): bigint {
  if (typeof digits !== 'string' || !/^-?\d{1,20}$/.test(digits)) {
    throw invalid('A whole number must fit in 64 bits; write a larger one as text')
  }
  return BigInt(digits)
}

function linkOf (text: string, parseLink: LinkParser): unknown {
  try {
    return parseLink(text)
  } catch {
    const advice = 'write such a map as {"/":{"entries":[["/",…]]}}'
    throw invalid(`In dag-json {"/":…} is a link, and ${quote(text)} is not a CID; ${advice}`)
  }
}

function toBase64 (bytes: Uint8Array): string {
  let text = ''
  if (typeof Buffer === 'function') {
    text = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength).toString('base64')
  } else {
    // A call can take only so many arguments.
    for (let at = 0; at < bytes.byteLength; at += BASE64_CHUNK_BYTES) {
      text += btoa(String.fromCharCode(...bytes.subarray(at, at + BASE64_CHUNK_BYTES)))
    }
  }
  return text.slice(0, Math.ceil(bytes.byteLength * 4 / 3))
}

function fromBase64 (text: string): Uint8Array {
  const digits = BASE64.test(text) ? text.replaceAll('=', '') : undefined
  if (digits == null || digits.length % 4 === 1) {
    throw invalid(`${quote(text, 20)} is not base64; write bytes as {"/":{"bytes":"<base64>"}}`)
  }
  if (typeof Buffer === 'function') return new Uint8Array(Buffer.from(digits, 'base64'))
  return Uint8Array.from(atob(digits), char => char.charCodeAt(0))
}
