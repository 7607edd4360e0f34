import { DrsError, inert } from '../../common/errors.js'
import type { ErrorCode } from '../../common/errors.js'

/** A request, reply or push as it travels. Its fields are untrusted until requests.ts has read them. */
export type Message = Record<string, unknown>

/** A kind of request, which waits only behind its own kind. */
export type Lane = 'ping' | 'control' | 'read' | 'write' | 'scan' | 'upkeep'

const MAX_ERROR_CHARACTERS = 400

export function malformed (field: string): DrsError {
  return new DrsError('ERR_PROTOCOL', `The message's ${field} is missing or malformed`)
}

/** A peer answered, and said no. */
export class Refusal extends DrsError {
  /** As it came, for whatever else it says. */
  declare reply?: Message
}

export function errorReply (error: unknown): Message {
  // The causes of a node's own failures, such as paths on its disk, are nobody else's business.
  if (!(error instanceof DrsError)) return { error: 'ERR_INTERNAL', message: 'The replica failed' }
  const { code, message } = error
  if (code === 'ERR_STORAGE') return { error: code, message: "The replica's store failed; its disk may be full" }
  return { error: code, message: message.slice(0, MAX_ERROR_CHARACTERS) }
}

export function refusalOf (reply: Message): Refusal {
  const { error, message } = reply
  const code = typeof error === 'string' && /^ERR_[A-Z_]{1,40}$/.test(error) ? error as ErrorCode : 'ERR_PROTOCOL'
  const refusal = new Refusal(code, typeof message === 'string' ? inert(message.slice(0, MAX_ERROR_CHARACTERS)) : code)
  return Object.defineProperty(refusal, 'reply', { value: reply })
}
