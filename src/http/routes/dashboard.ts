import { z } from 'zod'
import { decodeCanonical } from '../../common/cbor.js'
import { HTTP } from '../../common/defaults.js'
import { blockOf } from '../../record/blocks.js'
import { BlockSet } from '../../record/bundle.js'
import { parseRecord } from '../../record/parse.js'
import { route } from '../route.js'
import * as schemas from '../schemas.js'
import { JSON_TYPE } from '../wire.js'
import type { Limits } from '../../common/limits.js'
import type { Access } from '../access.js'
import type { Route } from '../route.js'

const decodedBlock = z.object({ cid: schemas.link, size: schemas.count, fields: schemas.value })

/** The routes that are there for the dashboard. */
export function dashboardRoutes (access: Access, limits: Limits): Route[] {
  return [
    route({
      name: 'decode',
      method: 'POST',
      path: '/v1/decode',
      summary: "Decodes a record's blocks, its Signature first. It does not say whether the record is valid",
      body: { type: JSON_TYPE, schema: schemas.bundle },
      reply: { type: JSON_TYPE, schema: z.object({ blocks: z.array(decodedBlock) }) },
      handle ({ body }) {
        const blocks = BlockSet.fromBundle(body)
        parseRecord(blocks, limits)
        const bounds = { code: 'ERR_INVALID_RECORD', maxDepth: limits.maxValueDepth + 1 } as const
        const decoded = blocks.taken().map(bytes => ({
          cid: blockOf(bytes).cid,
          size: bytes.byteLength,
          fields: decodeCanonical(bytes, bounds).value
        }))
        return { blocks: decoded }
      }
    }),
    route({
      name: 'createSignInCode',
      method: 'POST',
      path: '/v1/sign-in/code',
      summary: 'A code that signs in once, within ten minutes. The dashboard takes it as /#code=…',
      reply: { type: JSON_TYPE, schema: z.object({ code: z.string() }) },
      handle: ({ request }) => ({ code: access.newCode(request.raw) })
    }),
    route({
      name: 'signIn',
      method: 'POST',
      path: '/v1/sign-in',
      summary: 'Trades a code for a token that lasts twelve hours',
      isOpen: true,
      body: { type: JSON_TYPE, schema: z.strictObject({ code: z.string() }), maxBytes: HTTP.maxSignInBytes },
      reply: { type: JSON_TYPE, schema: z.object({ token: z.string() }) },
      handle: ({ body }) => ({ token: access.signIn(body.code) })
    })
  ]
}
