// The IPNS part of the Delegated Routing V1 HTTP API: https://specs.ipfs.tech/routing/http-routing-v1/
import { z } from 'zod'
import { Doubt, findRecord } from '../../adapters/routing/find.js'
import { GATEWAY } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { sha256Hex } from '../../common/platform.js'
import { createRecord } from '../../record/offline.js'
import { readIpnsEntry } from '../../record/schemes/ipns-entry.js'
import { route } from '../route.js'
import { UNCONFIRMED, anyParameters, isAccepted } from './delegated.js'
import type { Clock } from '../../common/clock.js'
import type { Drs } from '../../service/interface.js'
import type { Route } from '../route.js'
import type { PrivateKey } from '@libp2p/interface'
import type { FastifyRequest } from 'fastify'

const RECORD_TYPE = 'application/vnd.ipfs.ipns-record'
const PATH = '/routing/v1/ipns/{name}'
const ACCEPTS_RECORD = /^(application\/(vnd\.ipfs\.ipns-record|\*)|\*\/\*)\s*(;|$)/i

const keyOf = ({ params }: FastifyRequest): string => `/ipns/${(params as { name: string }).name}`

function cacheHeadersOf (record: Uint8Array, expires: Date, now: number): Record<string, string> {
  const validSeconds = Math.max(0, Math.floor((expires.getTime() - now) / 1_000))
  const ttlNs = Number(readIpnsEntry(record).ttlNs)
  const freshSeconds = Math.min(ttlNs > 0 ? Math.floor(ttlNs / 1e9) : GATEWAY.ipnsDefaultTtlSeconds, validSeconds)
  const whenStale = `stale-while-revalidate=${validSeconds}, stale-if-error=${validSeconds}`
  return {
    etag: `"${sha256Hex(record)}"`,
    'cache-control': `public, max-age=${freshSeconds}, ${whenStale}`,
    expires: expires.toUTCString(),
    'last-modified': new Date(now).toUTCString()
  }
}

/** `carrier` signs the envelopes. It has no say in them, so it can be any key but one that means something. */
export function ipnsRoutes (store: Drs, carrier: PrivateKey, clock: Clock): Route[] {
  return [
    route({
      name: 'getIpns',
      method: 'GET',
      path: PATH,
      summary: "A name's IPNS record. A reply of any other type means that there is none",
      query: anyParameters,
      reply: { type: RECORD_TYPE },
      async handle ({ request, reply, signal }) {
        const { 'if-none-match': known = '' } = request.headers
        if (!isAccepted(ACCEPTS_RECORD, request, reply)) {
          throw new DrsError(
            'ERR_NOT_ACCEPTABLE',
            `Only IPNS records are served here; retry with Accept: ${RECORD_TYPE}`
          )
        }
        const doubt = new Doubt()
        const found = await findRecord(store, keyOf(request), { signal }, doubt)
        if (found?.expires == null) {
          reply.type('text/plain; charset=utf-8')
          reply.header('cache-control', `public, max-age=${GATEWAY.ipnsAbsenceSeconds}`)
          return 'No record was found for this name\n'
        }
        const record = found.value as Uint8Array
        const headers = cacheHeadersOf(record, found.expires, clock.now())
        reply.headers(headers)
        if (doubt.isUnconfirmed) reply.headers(UNCONFIRMED)
        if (!known.split(',').some(tag => ['*', headers.etag, `W/${headers.etag}`].includes(tag.trim()))) return record
        reply.code(304)
        return undefined
      }
    }),
    route({
      name: 'putIpns',
      method: 'PUT',
      path: PATH,
      summary: 'Publishes an IPNS record. One that is older than what the network holds gets 409',
      query: anyParameters,
      // The specification asks for 406, where HTTP would say 415.
      body: { type: RECORD_TYPE, schema: z.custom<Uint8Array>(), wrongTypeCode: 'ERR_NOT_ACCEPTABLE' },
      reply: { type: 'text/plain' },
      async handle ({ request, body, signal }) {
        const key = keyOf(request)
        await store.put(key, await createRecord(carrier, { key, value: body, clock }), { keep: false, signal })
      }
    })
  ]
}
