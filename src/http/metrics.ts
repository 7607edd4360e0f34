import { prometheusMetrics } from '@libp2p/prometheus-metrics'
import { Registry } from 'prom-client'
import type { Libp2pOptions } from 'libp2p'

export interface NodeMetrics {
  /** For `createNode({ libp2p: { metrics } })`. */
  component: Libp2pOptions['metrics']
  /** Prometheus text. */
  render(): Promise<string>
}

// The default wakes an idle daemon a hundred times a second. The percentiles of the lag include this interval.
const defaultMetrics = { eventLoopMonitoringPrecision: 100 }

/** For one node a process, as libp2p keeps its metrics by name for the whole process. */
export function createMetrics (directory?: string): NodeMetrics {
  const registry = new Registry()
  return {
    component: prometheusMetrics({ registry, defaultMetrics, statfsLocation: directory }),
    render: async () => registry.metrics()
  }
}
