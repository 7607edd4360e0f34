import { systemClock } from '../common/clock.js'
import { HTTP } from '../common/defaults.js'
import { maxBundleBytes, resolveLimits } from '../common/limits.js'
import { Access, checkOrigin } from './access.js'
import { withOpenApi } from './openapi.js'
import { dashboardRoutes } from './routes/dashboard.js'
import { memberRoutes } from './routes/members.js'
import { metricsRoute, nodeRoutes, probeRoutes } from './routes/node.js'
import { pageRoutes } from './routes/page.js'
import { proofRoute } from './routes/proof.js'
import { holdingsRoutes, readRoutes } from './routes/reads.js'
import { httpSdRoute, servicesRoute } from './routes/services.js'
import { putRoute, writeRoutes } from './routes/writes.js'
import { Server } from './server.js'
import type { NodeMetrics } from './metrics.js'
import type { FindSigner } from './routes/writes.js'
import type { ServiceTrust } from './routes/services.js'
import type { Listener, ListenerOptions } from './server.js'

export interface AdminOptions extends ListenerOptions {
  token: string
  /** Looks up a named key. The name comes from the request, so it may be any text. */
  findSigner?: FindSigner
  /** What the node was made with. */
  metrics?: NodeMetrics
  /** Whose instances of services it lists, unless a request says. */
  trust?: ServiceTrust
  /** Names that may stand in `Host`, besides loopback's and the address that was connected to. */
  allowedHosts?: string[]
}

const DESCRIPTION = {
  title: 'libp2p-drs admin API',
  description: "Reads, signs with the daemon's keys, and administers. Bodies are dag-json.",
  needsToken: true
}

/** Serves the whole store to those who have the token, and the dashboard. */
export async function startAdminApi (options: AdminOptions): Promise<Listener> {
  const { node, token, findSigner = async () => undefined, metrics, host, clock = systemClock } = options
  const store = node.services.drs
  const limits = resolveLimits(options.limits)
  const access = new Access(token, clock)
  const allowedHosts = [...options.allowedHosts ?? [], ...host == null ? [] : [host]]
  const bodyLimit = Math.max(HTTP.maxAdminBodyBytes, HTTP.adminBodyBundles * maxBundleBytes(limits))
  const server = new Server(options, { bodyLimit })

  // Before the body is read.
  server.app.addHook('onRequest', ({ raw, routeOptions }, _reply, done) => {
    checkOrigin(raw, allowedHosts)
    if (routeOptions.config.route?.isOpen !== true) access.check(raw)
    done()
  })
  const routes = [
    ...readRoutes(store),
    ...holdingsRoutes(store),
    putRoute(store, limits),
    ...writeRoutes(store, limits, findSigner),
    ...nodeRoutes(store),
    ...memberRoutes(store, findSigner),
    metricsRoute(metrics),
    servicesRoute(store, options.trust),
    httpSdRoute(store, options.trust),
    ...probeRoutes(store),
    proofRoute(token),
    ...dashboardRoutes(access, limits)
  ]
  return server.listen([...withOpenApi(routes, DESCRIPTION), ...pageRoutes()])
}
