// The load on a small cluster: puts under new keys, and gets of any that have been put, through each member in turn.
import { range, sum } from '../support/figures.js'
import { cpuMsOf } from '../support/processes.js'
import { Random } from '../support/random.js'
import { forAll } from '../support/run.js'
import { MEMBERS } from './clusters.js'
import type { Cluster } from './clusters.js'

export const IN_FLIGHT = 32

export interface Rate {
  perSecond: number
  /** Of all members together, for one operation. */
  cpuUs: number
}

export class ClusterLoad {
  private keys = 0
  private readonly random = new Random('cluster')

  constructor (readonly cluster: Cluster) {}

  async puts (seconds: number): Promise<Rate> {
    return this.measure(seconds, async member => this.cluster.put(member, `key-${this.keys++}`))
  }

  async gets (seconds: number): Promise<Rate> {
    return this.measure(seconds, async member => this.cluster.get(member, `key-${this.random.below(this.keys)}`))
  }

  private async measure (seconds: number, operation: (member: number) => Promise<void>): Promise<Rate> {
    const cpuMs = (): number => sum(this.cluster.pids.map(cpuMsOf))
    const [startCpuMs, start] = [cpuMs(), performance.now()]
    let count = 0
    await forAll(range(IN_FLIGHT), async () => {
      while (performance.now() < start + seconds * 1_000) await operation(count++ % MEMBERS)
    })
    return { perSecond: count * 1_000 / (performance.now() - start), cpuUs: (cpuMs() - startCpuMs) * 1_000 / count }
  }
}
