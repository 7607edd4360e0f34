import cors from '@fastify/cors'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { systemClock } from '../common/clock.js'
import { GATEWAY, HTTP } from '../common/defaults.js'
import { maxBundleBytes, resolveLimits } from '../common/limits.js'
import { Allowances } from './allowances.js'
import { withOpenApi } from './openapi.js'
import { unknownRoutingError } from './routes/delegated.js'
import { ipnsRoutes } from './routes/ipns.js'
import { probeRoutes } from './routes/node.js'
import { providerRoutes } from './routes/providers.js'
import { readRoutes } from './routes/reads.js'
import { putRoute } from './routes/writes.js'
import { Server } from './server.js'
import { NOTE_CODE_HEADER, NOTE_HEADER, UNCONFIRMED_HEADER } from './wire.js'
import type { GatewayLimits } from './allowances.js'
import type { Route } from './route.js'
import type { Listener, ListenerOptions } from './server.js'

export interface GatewayOptions extends ListenerOptions, Partial<GatewayLimits> {
  /** The origins whose pages may call it. Any by default. */
  origins?: string[]
  /** Addresses or ranges of the proxies whose `X-Forwarded-For` names the caller. None by default. */
  trustedProxies?: string[]
}

const DESCRIPTION = {
  title: 'libp2p-drs gateway',
  description: 'Reads, and takes records that were signed elsewhere. Bodies are dag-json.',
  needsToken: false
}

/** Serves anyone. It reads, and passes on what was signed elsewhere; it never uses the node's keys. */
export async function startGateway (options: GatewayOptions): Promise<Listener> {
  const { node, origins, trustedProxies = [], clock = systemClock } = options
  const store = node.services.drs
  const limits = resolveLimits(options.limits)
  const allowances = new Allowances(options, clock)
  const probes = probeRoutes(store)
  const server = new Server(options, {
    bodyLimit: Math.ceil(GATEWAY.bodyBundles * maxBundleBytes(limits)),
    connectionTimeout: HTTP.idleTimeoutMs,
    trustProxy: trustedProxies.length > 0 && trustedProxies
  })
  server.app.server.maxConnections = allowances.limits.maxWatchers + GATEWAY.spareConnections
  await server.app.register(cors, {
    origin: origins ?? '*',
    methods: ['GET', 'PUT', 'OPTIONS'],
    exposedHeaders: ['etag', 'retry-after', NOTE_HEADER, NOTE_CODE_HEADER, UNCONFIRMED_HEADER],
    maxAge: GATEWAY.preflightSeconds,
    strictPreflight: false
  })
  server.app.addHook('onRequest', async (request, reply) => {
    // A busy address must not make the gateway look dead to a probe from the same one.
    if (!probes.includes(request.routeOptions.config.route as Route)) allowances.checkRate(request, reply)
  })
  const routes = [
    ...readRoutes(store, { decryptWith: [] }),
    putRoute(store, limits, { keep: false }),
    ...ipnsRoutes(store, await generateKeyPair('Ed25519'), clock),
    ...providerRoutes(store, clock)
  ]
  const counted = routes.map(route => allowances.counted(route))
  return server.listen(withOpenApi([...counted, ...probes], DESCRIPTION), unknownRoutingError)
}
