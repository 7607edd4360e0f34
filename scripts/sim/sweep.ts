import { figure, median, percentile } from '../support/figures.js'
import { SECOND } from './world/time.js'
import type { SimulatedNode } from './node.js'
import type { Scene } from './scene.js'
import type { Random } from '../support/random.js'

const READ_INTERVAL_MS = SECOND / 2

/**
 * One node of a large network reads keys that nobody has used, which lie all over the keyspace. Each read is strict,
 * so it counts only once a majority of the key's owners has answered.
 */
export class Sweep {
  private readonly timesMs: number[] = []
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
    const trips = this.timesMs.map(ms => ms / roundTripMs)
    if (trips.length === 0) return `all ${this.failures} reads failed`
    const spread = `median ${figure(median(trips))}, p99 ${figure(percentile(trips, 0.99))}`
    return `${spread}, over ${trips.length} reads, and ${this.failures} failed`
  }

  private async read (): Promise<void> {
    const { time } = this.scene
    const key = `unused-${this.random.fraction()}`
    const startedAt = time.now
    await this.currentReader().call(async store => store.get(key, { strict: true })).then(
      () => this.timesMs.push(time.now - startedAt),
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
