import { figure, median, percentile } from '../support/figures.js'
import { SECOND } from './world/time.js'
import type { SimulatedNode } from './node.js'
import type { Scene } from './scene.js'
import type { DrsProgressEvents } from '../../dist/index.js'
import type { Random } from '../support/random.js'

const READ_INTERVAL_MS = SECOND / 2

interface Timing {
  ms: number
  /** Until the last answer that the read got. In the rest of its time it waited for a replica in vain. */
  untilLastAnswerMs: number
}

export function spreadOf (trips: number[]): string {
  return `median ${figure(median(trips))}, p99 ${figure(percentile(trips, 0.99))}`
}

/**
 * One node of a large network reads keys that nobody has used, which lie all over the keyspace. Each read is strict,
 * so it counts only once a majority of the key's owners has answered.
 */
export class Sweep {
  private readonly timings: Timing[] = []
  private failures = 0
  private reader?: SimulatedNode

  constructor (
    private readonly scene: Scene,
    private readonly random: Random,
    private readonly kind: { isClient: boolean, hasFreeDials: boolean }
  ) {}

  /** Reads until `storm` has ended. */
  async during (storm: Promise<void>): Promise<void> {
    let isOver = false
    const end = (): void => { isOver = true }
    storm.then(end, end)
    const reads = []
    while (!isOver) {
      reads.push(this.read())
      await this.scene.time.sleep(READ_INTERVAL_MS)
    }
    await Promise.all(reads)
  }

  describe (roundTripMs: number): string {
    const trips = this.timings.map(({ ms }) => ms / roundTripMs)
    if (trips.length === 0) return `all ${this.failures} reads failed`
    return `${spreadOf(trips)}, over ${trips.length} reads, and ${this.failures} failed`
  }

  describeAnswers (roundTripMs: number): string {
    const trips = this.timings.map(({ untilLastAnswerMs }) => untilLastAnswerMs / roundTripMs)
    if (trips.length === 0) return 'no such reads'
    const waits = this.timings.filter(({ ms, untilLastAnswerMs }) => ms - untilLastAnswerMs > roundTripMs)
    return `${spreadOf(trips)}, and ${waits.length} reads then waited for a silent replica`
  }

  private async read (): Promise<void> {
    const { time } = this.scene
    const key = `unused-${this.random.fraction()}`
    const startedAt = time.now
    let untilLastAnswerMs = 0
    const onProgress = ({ type }: DrsProgressEvents): void => {
      if (type === 'drs:replica:answered') untilLastAnswerMs = time.now - startedAt
    }
    await this.currentReader().call(async store => store.get(key, { strict: true, onProgress })).then(
      () => this.timings.push({ ms: time.now - startedAt, untilLastAnswerMs }),
      () => this.failures++
    )
  }

  /** If the churn takes the reader, another goes on, which has yet to learn the network. */
  private currentReader (): SimulatedNode {
    if (this.reader?.isResponsive === true) return this.reader
    const ofKind = this.scene.cluster.nodes.filter(({ isClient }) => isClient === this.kind.isClient)
    const unused = ofKind.filter(({ isResponsive, site }) => isResponsive && site.hasFreeDials == null)
    this.reader = this.random.pick(unused.length > 0 ? unused : ofKind)
    this.reader.site.hasFreeDials = this.kind.hasFreeDials
    return this.reader
  }
}
