import type { Status } from './interface.js'
import type { Clock } from '../common/clock.js'
import type { DrsError } from '../common/errors.js'
import type { CounterGroup, HistogramGroup, Metrics } from '@libp2p/interface'

const BUCKETS_SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10]

/** Reports through libp2p's metrics component, when the node has one. docs/monitoring.md lists the metrics. */
export class Telemetry {
  private readonly durations?: HistogramGroup
  private readonly errors?: CounterGroup
  private readonly refusals?: CounterGroup

  constructor (
    metrics: Metrics | undefined,
    private readonly clock: Clock,
    status: () => Status | undefined,
    hasAuthority: boolean
  ) {
    if (metrics == null) return
    this.durations = metrics.registerHistogramGroup('drs_operation_seconds', {
      label: 'operation',
      help: 'Time taken by operations',
      buckets: BUCKETS_SECONDS
    })
    this.errors = metrics.registerCounterGroup('drs_operation_errors_total', {
      label: 'code',
      help: 'Operations that failed'
    })
    this.refusals = metrics.registerCounterGroup('drs_refusals_total', {
      label: 'reason',
      help: "Peers' requests that were refused"
    })
    const gauge = (name: string, help: string, read: (status: Status) => number): void => {
      const calculate = (): number => {
        const now = status()
        return now == null ? 0 : read(now)
      }
      metrics.registerMetric(name, { help, calculate })
    }
    gauge('drs_records', 'Slots held, with deletions and markers', ({ records }) => records)
    gauge('drs_stored_bytes', 'Bytes held, as the limit counts them', ({ bytes }) => bytes)
    gauge('drs_peers', 'Servers that answer', ({ peers }) => peers)
    gauge('drs_repair_backlog', 'Zones that differ from a neighbour and are yet to be mended', now => now.repairBacklog)
    gauge('drs_undelivered_records', 'Own writes that have not reached a majority', ({ undelivered }) => undelivered)
    gauge('drs_zones', 'Zones that this node should own', ({ zones }) => zones.owned)
    gauge('drs_zones_short', 'Those with an owner that is away or not current yet', ({ zones }) => zones.short)
    gauge('drs_zones_in_doubt', 'Those without a majority of current owners', ({ zones }) => zones.inDoubt)
    gauge('drs_owed_records', 'Records held for other servers, and not handed on yet', ({ owed }) => owed)
    gauge('drs_store_full', '1 while the store has no room for new records', ({ full }) => Number(full === true))
    gauge('drs_warnings', 'Faults of the host or the settings that the status lists', ({ warnings }) => warnings.length)
    gauge('drs_clock_skew_seconds', "How far the clock is ahead of the peers'", now => (now.clockSkewMs ?? 0) / 1_000)
    gauge('drs_store_writable', '0 from a failed write to disk until one succeeds', ({ writable }) => Number(writable))
    if (!hasAuthority) return
    const endOf = ({ membership }: Status): number => (membership?.certificate?.expires.getTime() ?? 0) / 1_000
    gauge('drs_member', '1 while this node is a member', ({ membership }) => Number(membership?.state === 'member'))
    gauge('drs_certificate_expiry_timestamp_seconds', "When this node's certificate ends, or 0 if it has none", endOf)
    gauge('drs_expelled_peers', 'Peers that have been expelled', ({ membership }) => membership?.expelled.length ?? 0)
  }

  refused ({ code }: DrsError): void {
    this.refusals?.increment({ [code]: 1 })
  }

  failed (error: unknown): void {
    const { code } = error as DrsError
    this.errors?.increment({ [typeof code === 'string' ? code : 'ERR_ABORTED']: 1 })
  }

  timed<T> (operation: string, work: () => Promise<T>): Promise<T> {
    return this.durations == null ? work() : this.measure(operation, work)
  }

  private async measure<T> (operation: string, work: () => Promise<T>): Promise<T> {
    const startedAt = this.clock.now()
    try {
      return await work()
    } catch (error) {
      this.failed(error)
      throw error
    } finally {
      this.durations?.observe({ [operation]: (this.clock.now() - startedAt) / 1_000 })
    }
  }
}
