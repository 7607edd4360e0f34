// Reads a request by its route's schemas.
import { z } from 'zod'
import { DrsError, inert, quote } from '../common/errors.js'
import { decodeJson, decodeText } from './decode.js'
import { JSON_TYPE } from './wire.js'
import type { Route } from './route.js'
import type { FastifyRequest } from 'fastify'

const NO_PARAMETERS = z.strictObject({})
const CONDITIONS = ['if-match', 'if-none-match', 'if-unmodified-since']

export function readQuery ({ query }: Route, { url }: FastifyRequest): unknown {
  if (query == null && !url.includes('?')) return {}
  return validate(query ?? NO_PARAMETERS, parametersOf(url), 'parameter')
}

/** Ignored, a condition would let a write replace what its sender meant to keep. */
export function refuseConditions ({ headers, method }: FastifyRequest): void {
  const name = method === 'GET' || method === 'HEAD' ? undefined : CONDITIONS.find(name => headers[name] != null)
  if (name == null) return
  const remedy = 'for a conditional write, give ifVersion to the admin API'
  throw new DrsError('ERR_INVALID_ARGUMENT', `The header ${name} is not supported, so nothing was changed; ${remedy}`)
}

export function readBody ({ body }: Route, request: FastifyRequest): unknown {
  if (body == null) {
    if (!hasMisplacedBody(request)) return undefined
    throw new DrsError('ERR_INVALID_ARGUMENT', 'The route has no body; use parameters in the URL')
  }
  const type = request.headers['content-type']?.split(';')[0].trim().toLowerCase()
  const bytes = request.body as Buffer | undefined ?? Buffer.alloc(0)
  if (type != null && type === body.alternative?.type) return body.alternative.read(bytes)
  if (type !== body.type) throw wrongTypeError(body)
  return body.type === JSON_TYPE ? validate(body.schema, decodeJson(decodeText(bytes)), 'field') : bytes
}

/** Ignored, a list of peers to forget would stand for all of them, and filters would let everything through. */
function hasMisplacedBody ({ body, headers, method }: FastifyRequest): boolean {
  // Fastify does not read the body of a GET. Some clients send {} or null for none.
  if (method === 'GET') return Number(headers['content-length']) > 'null'.length
  return method === 'DELETE' && /\w/.test(String(body ?? ''))
}

export function wrongTypeError (body: NonNullable<Route['body']>): DrsError {
  const { type, alternative, wrongTypeCode = 'ERR_MEDIA_TYPE' } = body
  const types = alternative == null ? type : `${type} or ${alternative.type}`
  return new DrsError(wrongTypeCode, `Send the body with Content-Type: ${types}`)
}

export function validate<T> (schema: z.ZodType<T>, input: unknown, part: 'parameter' | 'field'): T {
  const { data, error } = schema.safeParse(input)
  if (error == null) return data
  const issue = error.issues.find(({ code }) => code === 'unrecognized_keys') ?? error.issues[0]
  throw new DrsError('ERR_INVALID_ARGUMENT', `${problemOf(issue, part)}; see /v1/openapi.json`)
}

function problemOf (issue: z.core.$ZodIssue, part: string): string {
  if (issue.code === 'unrecognized_keys') {
    return `There is no ${part} ${quote([...issue.path, issue.keys[0]].join('.'))}`
  }
  const subject = issue.path.length === 0 ? 'The request' : `The ${part} ${quote(issue.path.join('.'))}`
  return `${subject} is wrong (${inert(issue.message.replace('Invalid input: ', ''))})`
}

/** Stricter than the usual parsers, which would turn a broken escape into some other key. */
function parametersOf (url: string): Record<string, string | string[]> {
  const start = url.indexOf('?')
  // With no prototype, so that __proto__ is a name like any other.
  const found: Record<string, string | string[]> = Object.create(null)
  for (const pair of start < 0 ? [] : url.slice(start + 1).split('&')) {
    if (pair === '') continue
    const equals = pair.includes('=') ? pair.indexOf('=') : pair.length
    const [name, value] = [percentDecode(pair.slice(0, equals)), percentDecode(pair.slice(equals + 1))]
    const earlier = found[name]
    if (Array.isArray(earlier)) earlier.push(value)
    else found[name] = earlier == null ? value : [earlier, value]
  }
  return found
}

function percentDecode (text: string): string {
  try {
    if (/[^ -~]/.test(text)) throw new Error('it is not ASCII')
    return decodeURIComponent(text.replaceAll('+', ' '))
  } catch {
    throw new DrsError('ERR_INVALID_ARGUMENT', `${quote(text)} is not percent-encoded UTF-8; encode it, with % as %25`)
  }
}
