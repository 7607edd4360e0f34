import { isCount } from '../../common/cbor.js'
import { DrsError, inert } from '../../common/errors.js'
import { toHex } from '../../common/platform.js'
import type { ErrorCode } from '../../common/errors.js'

/** A request, reply or push. Its fields are untrusted until they have been read through the functions below. */
export type Message = Record<string, unknown>

const MAX_ERROR_CHARACTERS = 400

export function malformed (field: string): DrsError {
  return new DrsError('ERR_PROTOCOL', `The message's ${field} is missing or malformed`)
}

export function bytesField (value: unknown, name: string, length?: number): Uint8Array {
  if (!(value instanceof Uint8Array) || (length != null && value.byteLength !== length)) throw malformed(name)
  return value
}

/** A hash, slot or position, as hex. */
export function hashField (value: unknown, name: string): string {
  return toHex(bytesField(value, name, 32))
}

export function countField (value: unknown, name: string, max = Number.MAX_SAFE_INTEGER): number {
  if (!isCount(value) || value > max) throw malformed(name)
  return value
}

export function listField (value: unknown, name: string, maxLength: number): unknown[] {
  if (!Array.isArray(value) || value.length > maxLength) throw malformed(name)
  return value
}

export function optional<T> (value: unknown, read: (value: unknown, name: string) => T, name: string): T | undefined {
  return value === undefined ? undefined : read(value, name)
}

/** A peer answered, and said no. */
export class Refusal extends DrsError {}

export function errorReply (error: unknown): Message {
  // The causes of a node's own failures, such as paths on its disk, are nobody else's business.
  if (!(error instanceof DrsError)) return { error: 'ERR_INTERNAL', message: 'The replica failed' }
  return { error: error.code, message: error.code === 'ERR_STORAGE' ? "The replica's store failed; its disk may be full" : error.message.slice(0, MAX_ERROR_CHARACTERS) }
}

export function refusalOf ({ error, message }: Message): Refusal {
  const code = typeof error === 'string' && /^ERR_[A-Z_]{1,40}$/.test(error) ? error as ErrorCode : 'ERR_PROTOCOL'
  return new Refusal(code, typeof message === 'string' ? inert(message.slice(0, MAX_ERROR_CHARACTERS)) : code)
}
