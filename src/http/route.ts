import { DrsError, inert, quote } from '../common/errors.js'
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
  /** JSON is parsed and validated. A handler gets any other type as a Buffer, and `schema` describes it or its lines. */
  body?: { type: string, schema: z.ZodType<Body>, maxBytes?: number }
  /** For lines and events, `schema` describes each one. */
  reply: { type: string, schema?: z.ZodType }
  /** May refuse the request. What it returns is called when the request is over. */
  admit?(request: FastifyRequest): () => void
  /** Returns data for JSON, an iterable for lines and events, and otherwise the body itself. */
  handle(call: Call<Query, Body>): unknown
}

/** Infers the handler's types from the schemas. */
export function route<Query, Body> (definition: Route<Query, Body>): Route {
  return definition
}

export function validate<T> (schema: z.ZodType<T>, input: unknown, part: 'parameter' | 'field'): T {
  const { data, error } = schema.safeParse(input)
  if (error == null) return data
  const issue = error.issues.find(({ code }) => code === 'unrecognized_keys') ?? error.issues[0]
  const problem = issue.code === 'unrecognized_keys'
    ? `There is no ${part} ${quote([...issue.path, issue.keys[0]].join('.'))}`
    : `${issue.path.length === 0 ? 'The request' : `The ${part} ${quote(issue.path.join('.'))}`} is wrong (${inert(issue.message.replace('Invalid input: ', ''))})`
  throw new DrsError('ERR_INVALID_ARGUMENT', `${problem}; see /v1/openapi.json`)
}

/** Stricter than the usual parsers, which would turn a broken escape into some other key. */
export function parametersOf (url: string): Record<string, string | string[]> {
  const start = url.indexOf('?')
  const found = new Map<string, string[]>()
  for (const pair of start < 0 ? [] : url.slice(start + 1).split('&').filter(pair => pair !== '')) {
    const [name, ...value] = pair.split('=').map(unescape)
    if (!found.has(name)) found.set(name, [])
    found.get(name)?.push(value.join('='))
  }
  return Object.fromEntries([...found].map(([name, values]) => [name, values.length === 1 ? values[0] : values]))
}

function unescape (text: string): string {
  try {
    if (/[^ -~]/.test(text)) throw new Error('it is not ASCII')
    return decodeURIComponent(text.replaceAll('+', ' '))
  } catch {
    throw new DrsError('ERR_INVALID_ARGUMENT', `${quote(text)} is not percent-encoded UTF-8; encode it, with % as %25`)
  }
}
