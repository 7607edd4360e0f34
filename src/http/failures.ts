// How errors look on the wire.
import { HTTP } from '../common/defaults.js'
import { DrsError, inert } from '../common/errors.js'
import { QuorumError } from '../record/record-store.js'
import type { ErrorCode } from '../common/errors.js'
import type { FastifyBaseLogger, FastifyError } from 'fastify'

/** Any other code says that the request, or the record in it, is wrong: 400. */
const CODES_BY_STATUS: Record<number, ErrorCode[]> = {
  401: ['ERR_UNAUTHENTICATED'],
  403: [
    'ERR_FORBIDDEN',
    'ERR_NOT_AUTHORIZED',
    'ERR_NOT_ACCEPTED',
    'ERR_SIGNER_NOT_ALLOWED',
    'ERR_REVOKED',
    'ERR_NOT_MEMBER'
  ],
  404: ['ERR_NOT_FOUND', 'ERR_UNKNOWN_REQUEST'],
  406: ['ERR_NOT_ACCEPTABLE'],
  409: ['ERR_STALE', 'ERR_CONFLICT', 'ERR_SUPERSEDED', 'ERR_KEY_FULL', 'ERR_SIGNER_FULL'],
  413: ['ERR_BODY_TOO_LARGE', 'ERR_VALUE_TOO_LARGE', 'ERR_FRAME_TOO_LARGE'],
  415: ['ERR_MEDIA_TYPE'],
  422: ['ERR_UNPROCESSABLE'],
  429: ['ERR_RATE_LIMITED'],
  500: ['ERR_INTERNAL'],
  501: ['ERR_UNSUPPORTED'],
  502: ['ERR_PROTOCOL', 'ERR_BEACON_UNAVAILABLE'],
  503: [
    'ERR_QUORUM',
    'ERR_UNREACHABLE',
    'ERR_BUSY',
    'ERR_NOT_SERVER',
    'ERR_NOT_RESERVED',
    'ERR_NOT_STARTED',
    'ERR_NOT_READY',
    'ERR_REPLICAS_DIFFER',
    'ERR_IDENTITY_IN_USE'
  ],
  504: ['ERR_TIMEOUT'],
  507: ['ERR_STORAGE', 'ERR_STORE_FULL', 'ERR_PEER_QUOTA']
}
const STATUSES = new Map(
  Object.entries(CODES_BY_STATUS).flatMap(([status, codes]) => codes.map(code => [code, Number(status)]))
)

export function statusOf ({ code }: DrsError): number {
  return STATUSES.get(code) ?? 400
}

/** What is not foreseen goes to the log, and the caller learns nothing of it. */
export function failureOf (error: unknown, log: FastifyBaseLogger): DrsError {
  if (error instanceof DrsError) return error
  const { statusCode = 500, message = '' } = (error ?? {}) as Partial<FastifyError>
  if (statusCode < 500) {
    const reason = inert(message.slice(0, HTTP.maxMessageCharacters))
    return new DrsError('ERR_INVALID_ARGUMENT', `The request is malformed: ${reason}`)
  }
  log.error({ err: error }, 'a request failed')
  return new DrsError('ERR_INTERNAL', "The request failed unexpectedly; the daemon's log says why")
}

export function bodyOf (failure: DrsError): { error: object } {
  const { code, message } = failure
  if (!(failure instanceof QuorumError)) return { error: { code, message } }
  return { error: { code, message, receipt: failure.receipt, queued: failure.queued } }
}
