import { MAX_SKEW_MS, MEND_MS } from './mix.js'
import { TAGS } from './slots.js'
import { SECOND } from './world/time.js'
import type { Calls } from './calls.js'
import type { Copies } from './copies.js'
import type { SimulatedNode } from './node.js'
import type { Scene } from './scene.js'
import type { Slot } from './slots.js'
import type { Random } from '../support/random.js'

const RETRY_MS = 5 * SECOND

/** Any call may fail in a storm, but a network that has mended must serve them. The checker judges the answers. */
export class Audit {
  constructor (private readonly scene: Scene, private readonly calls: Calls, private readonly random: Random) {}

  async run (nodes: SimulatedNode[], copies: Copies): Promise<void> {
    const { checker, mix, slots } = this.scene
    await Promise.all(checker.keys.map(async key => {
      const node = this.random.pick(nodes)
      const isServed = async (): Promise<boolean> => await this.canRead(node, key) || copies.isOverfull(key)
      await this.insist('unreadable', key, `${node.name} gets no sure answer`, isServed)
    }))
    // A full store is right to refuse.
    if (mix.faults.includes('quota')) return
    // So is a node whose clock is far ahead of some others.
    const slowestMs = Math.min(...nodes.map(({ clockErrorMs }) => clockErrorMs))
    const able = nodes.filter(({ clockErrorMs }) => clockErrorMs - slowestMs < MAX_SKEW_MS)
    const [node, slot] = [this.random.pick(able), this.random.pick(slots.cold)]
    const fault = `${node.name} cannot make a put and then a conditional write`
    await this.insist('unwritable', slot.key, fault, async () => this.canWrite(node, slot))
  }

  private async canRead (node: SimulatedNode, key: string): Promise<boolean> {
    return await this.calls.get(node, key, { strict: true }) != null
  }

  private async canWrite (node: SimulatedNode, slot: Slot): Promise<boolean> {
    const put = await this.calls.write(node, slot, { tag: TAGS[0] })
    if (put.outcome !== 'acknowledged') return false
    const conditional = await this.calls.write(node, slot, { tag: TAGS[1], ifVersion: put.version })
    return conditional.outcome === 'acknowledged'
  }

  private async insist (kind: string, key: string, message: string, attempt: () => Promise<boolean>): Promise<void> {
    const { journal, time } = this.scene
    const deadline = time.now + MEND_MS
    while (!await attempt()) {
      if (time.now > deadline) return journal.report({ kind, key, message, since: 0 })
      await time.sleep(RETRY_MS)
    }
  }
}
