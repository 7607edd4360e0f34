import { z } from 'zod'
import { route } from '../route.js'
import { JSON_TYPE } from '../wire.js'
import type { Access } from '../access.js'
import type { Route } from '../route.js'

export function signInRoutes (access: Access): Route[] {
  return [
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
      body: { type: JSON_TYPE, schema: z.strictObject({ code: z.string() }), maxBytes: 1_024 },
      reply: { type: JSON_TYPE, schema: z.object({ token: z.string() }) },
      handle: ({ body }) => ({ token: access.signIn(body.code) })
    })
  ]
}
