import { allocate } from './platform.js'

export { equals as equalBytes } from 'uint8arrays/equals'

const encoder = new TextEncoder()
const strictDecoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

export function utf8 (text: string): Uint8Array {
  return encoder.encode(text)
}

/** Throws on bytes that are not UTF-8. */
export function fromUtf8 (bytes: Uint8Array): string {
  return strictDecoder.decode(bytes)
}

export function utf8Length (text: string): number {
  return /^[ -~]*$/.test(text) ? text.length : utf8(text).byteLength
}

export function startsWith (bytes: Uint8Array, prefix: Uint8Array): boolean {
  return prefix.every((byte, index) => bytes[index] === byte)
}

/** Joins into pooled memory: for bytes that are soon dropped. */
export function join (parts: Uint8Array[]): Uint8Array {
  const joined = allocate(parts.reduce((length, part) => length + part.byteLength, 0))
  let offset = 0
  for (const part of parts) {
    joined.set(part, offset)
    offset += part.byteLength
  }
  return joined
}

export function compareText (a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0
}
