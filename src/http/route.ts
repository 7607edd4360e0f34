import { adviceFrom } from '../common/advice.js'
import { NOTE_CODE_HEADER, NOTE_HEADER, UNCONFIRMED_HEADER } from './wire.js'
import type { Advice } from '../common/advice.js'
import type { ErrorCode } from '../common/errors.js'
import type { DrsProgressEvents, OperationOptions } from '../service/interface.js'
import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import type { z } from 'zod'

/** A request that has passed its route's schemas. */
export interface Call<Query = unknown, Body = unknown> {
  query: Query
  body: Body
  /** Aborts when the caller goes away, or the listener closes. */
  signal: AbortSignal
  log: FastifyBaseLogger
  request: FastifyRequest
  reply: FastifyReply
}

/** One route: the server validates by it, and the OpenAPI document is made from it. */
export interface Route<Query = unknown, Body = unknown> {
  /** OpenAPI's operationId. */
  name: string
  method: 'GET' | 'POST' | 'PUT' | 'DELETE'
  /** With parameters as `{name}`. */
  path: string
  summary: string
  /** Needs no token. */
  isOpen?: boolean
  query?: z.ZodType<Query>
  body?: {
    type: string
    /** JSON is parsed and validated. A handler gets any other type as a Buffer, and this describes it or its lines. */
    schema: z.ZodType<Body>
    maxBytes?: number
    /** Another type that the body may have, and how to read it. */
    alternative?: { type: string, read(bytes: Buffer): Body }
    /** For a body of another type. `ERR_MEDIA_TYPE` by default. */
    wrongTypeCode?: ErrorCode
  }
  /** For lines and events, `schema` describes each one. A handler picks the `alternative` by setting the header. */
  reply: { type: string, schema?: z.ZodType, alternative?: { type: string } }
  /** May refuse the request. What it returns is called when the request is over. */
  admit?(request: FastifyRequest): () => void
  /** Returns data for JSON, an iterable for lines and events, and otherwise the body itself. */
  handle(call: Call<Query, Body>): unknown
}

/** Infers the handler's types from the schemas. */
export function route<Query, Body> (definition: Route<Query, Body>): Route {
  return definition
}

/** Marks the reply if the call is unconfirmed, or has advice. Its headers wait for its first line, or for its end. */
export function noteDoubtIn (reply: FastifyReply): OperationOptions['onProgress'] {
  return event => {
    if (event.type === 'drs:unconfirmed') void reply.header(UNCONFIRMED_HEADER, 'true')
    noteAdviceIn(reply, event)
  }
}

export function noteAdviceIn (reply: FastifyReply, event: DrsProgressEvents): void {
  const advice = takeAdvice(event)
  if (advice != null) addNote(reply, advice)
}

/** Advice is for the caller, so this keeps it out of the daemon's log. */
export function takeAdvice (event: DrsProgressEvents): Advice | undefined {
  if (event.type !== 'drs:advice') return undefined
  const cancelable = event as unknown as Event
  cancelable.preventDefault()
  return event.detail as Advice
}

/** The first stands. */
export function addNote (reply: FastifyReply, advice: Advice | string): void {
  if (reply.hasHeader(NOTE_HEADER)) return
  const { message, code } = adviceFrom(advice)
  void reply.header(NOTE_HEADER, message.replace(/[^ -~]/g, '?'))
  if (code != null) void reply.header(NOTE_CODE_HEADER, code)
}
