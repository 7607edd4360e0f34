import { HTTP } from '../common/defaults.js'
import { withOpenApi } from './openapi.js'
import { metricsRoute, probeRoutes } from './routes/node.js'
import { httpSdRoute } from './routes/services.js'
import { Server } from './server.js'
import type { NodeMetrics } from './metrics.js'
import type { ServiceTrust } from './routes/services.js'
import type { Listener, ListenerOptions } from './server.js'

export interface MonitorOptions extends ListenerOptions {
  metrics?: NodeMetrics
  trust?: ServiceTrust
}

const MAX_CONNECTIONS = 256
const DESCRIPTION = {
  title: 'libp2p-drs metrics listener',
  description: 'Metrics, probes and the targets of services, for Prometheus.',
  needsToken: false
}

/** Serves a scraper. It needs no token, since nothing here can write, sign, or read any record but an instance. */
export async function startMonitor (options: MonitorOptions): Promise<Listener> {
  const { node, metrics, trust } = options
  const store = node.services.drs
  const server = new Server(options, { bodyLimit: 1, connectionTimeout: HTTP.idleTimeoutMs })
  server.app.server.maxConnections = MAX_CONNECTIONS
  const routes = [metricsRoute(metrics), httpSdRoute(store, trust), ...probeRoutes(store)]
  return server.listen(withOpenApi(routes, DESCRIPTION))
}
