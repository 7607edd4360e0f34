/** Stable codes. docs/library.md explains each. */
export type ErrorCode =
  // The caller's input
  | 'ERR_INVALID_ARGUMENT'
  | 'ERR_INVALID_KEY'
  | 'ERR_INVALID_VALUE'
  | 'ERR_INVALID_FILE'
  | 'ERR_INVALID_ROW'
  | 'ERR_ENCODING'
  | 'ERR_INVALID_CERTIFICATE'
  // A record that is not correct
  | 'ERR_INVALID_RECORD'
  | 'ERR_INVALID_SIGNATURE'
  | 'ERR_INVALID_BEACON'
  | 'ERR_INVALID_PARENT'
  | 'ERR_MISSING_BLOCK'
  | 'ERR_WRONG_KEY'
  | 'ERR_NOT_AUTHORIZED'
  // A record that is correct, but not wanted here or now
  | 'ERR_UNKNOWN_SCHEME'
  | 'ERR_EXPIRED'
  | 'ERR_CLOCK'
  | 'ERR_STALE'
  | 'ERR_CONFLICT'
  | 'ERR_SUPERSEDED'
  | 'ERR_NOT_ACCEPTED'
  | 'ERR_SIGNER_NOT_ALLOWED'
  | 'ERR_REVOKED'
  // Limits
  | 'ERR_KEY_TOO_LONG'
  | 'ERR_ID_TOO_LONG'
  | 'ERR_VALUE_TOO_LARGE'
  | 'ERR_VALUE_TOO_DEEP'
  | 'ERR_FRAME_TOO_LARGE'
  | 'ERR_KEY_FULL'
  | 'ERR_SIGNER_FULL'
  | 'ERR_STORE_FULL'
  | 'ERR_PEER_QUOTA'
  | 'ERR_BUSY'
  // The network
  | 'ERR_QUORUM'
  | 'ERR_UNREACHABLE'
  | 'ERR_TIMEOUT'
  | 'ERR_PROTOCOL'
  | 'ERR_UNKNOWN_REQUEST'
  | 'ERR_NOT_SERVER'
  | 'ERR_NOT_MEMBER'
  | 'ERR_NOT_RESERVED'
  | 'ERR_BEACON_UNAVAILABLE'
  | 'ERR_REPLICAS_DIFFER'
  | 'ERR_IDENTITY_IN_USE'
  // HTTP
  | 'ERR_UNAUTHENTICATED'
  | 'ERR_FORBIDDEN'
  | 'ERR_UNKNOWN_SIGNER'
  | 'ERR_BODY_TOO_LARGE'
  | 'ERR_MEDIA_TYPE'
  | 'ERR_NOT_ACCEPTABLE'
  | 'ERR_UNPROCESSABLE'
  | 'ERR_RATE_LIMITED'
  | 'ERR_NOT_READY'
  | 'ERR_NOT_SAFE'
  | 'ERR_CONNECTION'
  // This node
  | 'ERR_NOT_FOUND'
  | 'ERR_NOT_STARTED'
  | 'ERR_STORAGE'
  | 'ERR_STORE_VERSION'
  | 'ERR_DIRECTORY_IN_USE'
  | 'ERR_ADDRESS_IN_USE'
  | 'ERR_UNSUPPORTED'
  | 'ERR_INTERRUPTED'
  | 'ERR_INTERNAL'

/** Every failure that this package reports. Test `code`; the message is for people and may change. */
export class DrsError extends Error {
  override readonly name: string = 'DrsError'
  readonly code: ErrorCode

  constructor (code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options)
    this.code = code
  }
}

export function hasCode (error: unknown, ...codes: ErrorCode[]): boolean {
  return error instanceof DrsError && codes.includes(error.code)
}

export function messageOf (error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** Keeps a coded error as it is, and gives any other one `code`. */
export function coded (error: unknown, code: ErrorCode, context: string): DrsError {
  return error instanceof DrsError ? error : new DrsError(code, `${context}: ${messageOf(error)}`, { cause: error })
}

/** Untrusted text, made short and inert for an error message. */
export function quote (text: string, maxLength = 80): string {
  const short = text.length > maxLength ? `${text.slice(0, maxLength)}…` : text
  return `"${inert(short)}"`
}

/** Spells out the characters that could steer a terminal or reorder a line. */
export function inert (text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu, escapeOf)
}

function escapeOf (char: string): string {
  return `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`
}

export function listenError (error: Error & { code?: string }, address: string): DrsError {
  if (error.code === 'EADDRINUSE') {
    const message = `The port of ${inert(address)} is in use; stop what has it, or listen on another`
    return new DrsError('ERR_ADDRESS_IN_USE', message, { cause: error })
  }
  const fault = `Cannot listen on ${inert(address)} (${inert(error.code ?? messageOf(error))})`
  const advice = 'use an address of this machine, and a port from 1024 to 65535'
  return new DrsError('ERR_INVALID_ARGUMENT', `${fault}; ${advice}`, { cause: error })
}

export function isForLackOfRoom (error: unknown): error is DrsError {
  return hasCode(error, 'ERR_STORE_FULL', 'ERR_PEER_QUOTA', 'ERR_KEY_FULL', 'ERR_SIGNER_FULL')
}

/** Whether a node with other limits or schemes, a better clock or more time would have taken the record. */
export function isOwnShortcoming (error: unknown): error is DrsError {
  const isOverLimit = hasCode(error, 'ERR_VALUE_TOO_LARGE', 'ERR_VALUE_TOO_DEEP', 'ERR_ID_TOO_LONG')
  return isOverLimit || hasCode(error, 'ERR_UNKNOWN_SCHEME', 'ERR_CLOCK', 'ERR_BUSY')
}

/** For a read that would otherwise leave such a record out. */
export function unreadableError (cause: DrsError): DrsError {
  return new DrsError(cause.code, `There is a record that this reader cannot take: ${cause.message}`, { cause })
}

/** For a record that is invalid, but that the first release accepts. A peer that passes it on may be honest. */
export class OnceAcceptedError extends DrsError {}

/** Whether the error shows bytes that no honest node would have accepted, whatever its clock, limits and schemes. */
export function isForgery (error: unknown): boolean {
  return hasCode(
    error,
    'ERR_INVALID_RECORD',
    'ERR_INVALID_SIGNATURE',
    'ERR_INVALID_BEACON',
    'ERR_INVALID_PARENT',
    'ERR_INVALID_KEY',
    'ERR_MISSING_BLOCK',
    'ERR_WRONG_KEY',
    'ERR_NOT_AUTHORIZED'
  )
}

/** For a reading whose failure needs no explaining. */
export function orUndefined<T> (read: () => T): T | undefined {
  try {
    return read()
  } catch {
    return undefined
  }
}
