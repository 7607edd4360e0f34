import { z } from 'zod'
import { route } from './route.js'
import { failure } from './schemas.js'
import { EVENTS_TYPE, JSON_TYPE, LINES_TYPE } from './wire.js'
import type { Route } from './route.js'

type Schema = z.core.JSONSchema.JSONSchema

type Content = Route['reply']

export interface ApiDescription {
  title: string
  description: string
  needsToken: boolean
}

const PARTS: Record<string, string> = { [LINES_TYPE]: 'line', [EVENTS_TYPE]: "event's data" }

/** The routes, and one more that describes them all. */
export function withOpenApi (routes: Route[], api: ApiDescription): Route[] {
  let document: object | undefined
  const all: Route[] = [...routes, route({
    name: 'openApi',
    method: 'GET',
    path: '/v1/openapi.json',
    summary: 'This document',
    isOpen: true,
    reply: { type: JSON_TYPE },
    handle: () => document ??= describe(all, api)
  })]
  return all
}

function describe (routes: Route[], { title, description, needsToken }: ApiDescription): object {
  const named: Record<string, Schema> = {}
  const convert = (schema: z.ZodType): Schema => {
    // Inside an object, so that a schema with a name becomes a reference even at the top.
    const converted = z.toJSONSchema(z.object({ schema }), {
      unrepresentable: 'any',
      override: ({ jsonSchema }) => tidy(jsonSchema)
    })
    const text = JSON.stringify(converted).replaceAll('#/$defs/', '#/components/schemas/')
    const { $defs, properties } = JSON.parse(text) as Schema
    Object.assign(named, $defs)
    return properties?.schema as Schema
  }
  const content = ({ type, schema, alternative }: Content, description: string): object => ({
    description: type in PARTS ? `The schema describes each ${PARTS[type]}.` : description,
    content: {
      [type]: schema == null ? {} : { schema: convert(schema) },
      ...alternative == null ? {} : { [alternative.type]: {} }
    }
  })

  const paths: Record<string, Record<string, object>> = {}
  for (const { name, method, path, summary, isOpen, query, body, reply } of routes) {
    const parameters = [...pathParameters(path), ...query == null ? [] : queryParameters(convert(query))]
    paths[path] ??= {}
    paths[path][method.toLowerCase()] = {
      operationId: name,
      summary,
      security: needsToken && isOpen !== true ? [{ token: [] }] : [],
      parameters,
      requestBody: body == null ? undefined : { required: true, ...content(body, 'The request.') },
      responses: { 200: content(reply, 'Done.'), default: { $ref: '#/components/responses/Failure' } }
    }
  }
  const responses = { Failure: content({ type: JSON_TYPE, schema: failure }, 'Refused, or failed.') }
  const securitySchemes = needsToken ? { token: { type: 'http', scheme: 'bearer' } } : undefined
  return {
    openapi: '3.1.0',
    info: { title, description, version: '1' },
    paths,
    components: { schemas: named, responses, securitySchemes }
  }
}

function pathParameters (path: string): object[] {
  const names = [...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => name)
  return names.map(name => ({ name, in: 'path', required: true, schema: { type: 'string' } }))
}

function queryParameters ({ properties = {}, required = [] }: Schema): object[] {
  return Object.entries(properties as Record<string, Schema>).map(([name, { description, ...schema }]) => ({
    name,
    in: 'query',
    required: required.includes(name) || undefined,
    description,
    schema
  }))
}

/** Drops the bounds and patterns that only restate a type or a format. */
function tidy (schema: Schema): void {
  delete schema.id
  if (schema.maximum === Number.MAX_SAFE_INTEGER) delete schema.maximum
  if (schema.format === 'date-time') delete schema.pattern
}
