// What the routes of the Delegated Routing V1 HTTP API share: https://specs.ipfs.tech/routing/http-routing-v1/
import { z } from 'zod'
import { DrsError, quote } from '../../common/errors.js'
import { UNCONFIRMED_HEADER } from '../wire.js'
import type { FastifyReply, FastifyRequest } from 'fastify'

const REFUSED = /;\s*q=0(\.0*)?\s*(;|$)/i
const SERVED = 'GET /routing/v1/providers/{cid}, GET /routing/v1/peers/{peer}, and GET and PUT /routing/v1/ipns/{name}'

/** A cache must not go on serving such a reply once the owners are back with a newer one. */
export const UNCONFIRMED = { 'cache-control': 'no-store', [UNCONFIRMED_HEADER]: 'true' }

/** Clients may send parameters of later versions. */
export const anyParameters = z.looseObject({})

/** Whether the request accepts a type that matches. It notes for caches that the reply depends on that. */
export function isAccepted (type: RegExp, { headers }: FastifyRequest, reply: FastifyReply): boolean {
  reply.header('vary', [reply.getHeader('vary') ?? [], 'Accept'].flat().join(', '))
  return (headers.accept ?? '').split(',').some(range => type.test(range.trim()) && !REFUSED.test(range))
}

/** The statuses that the specification asks for, where no route matches. */
export function unknownRoutingError (path: string): DrsError | undefined {
  if (/^\/routing\/v1\/(dht\/|(providers|peers)\/?$|(providers|peers|ipns)\/[^/]{1,512}$)/.test(path)) {
    return new DrsError('ERR_UNSUPPORTED', `This router serves only ${SERVED}`)
  }
  if (!path.startsWith('/routing/')) return undefined
  return new DrsError('ERR_INVALID_ARGUMENT', `There is no path ${quote(path)}; use ${SERVED}`)
}
