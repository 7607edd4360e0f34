import { z } from 'zod'
import { proofOf } from '../proof.js'
import { route } from '../route.js'
import { JSON_TYPE } from '../wire.js'
import type { Route } from '../route.js'

const proof = z.string().describe('HMAC-SHA256 by the token of <address>:<port>:<nonce>, in hex.')

/** After a crash anything may have the daemon's port. The address in the proof stops it from relaying the question. */
export function proofRoute (token: string): Route {
  return route({
    name: 'proof',
    method: 'GET',
    path: '/v1/proof',
    summary: 'Shows that the listener knows the token, before a caller sends it',
    isOpen: true,
    query: z.strictObject({ nonce: z.string().regex(/^[0-9a-f]{32,64}$/) }),
    reply: { type: JSON_TYPE, schema: z.object({ proof }) },
    handle ({ query: { nonce }, request: { socket } }) {
      return { proof: proofOf(token, socket.localAddress, socket.localPort, nonce) }
    }
  })
}
