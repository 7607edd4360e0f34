// The faults of a network that has an authority, or is to get one.
import { namesOf } from './copies.js'
import { clockErrorOf } from './mix.js'
import { MINUTE, SECOND, seconds } from './world/time.js'
import type { Copies } from './copies.js'
import type { Life, SimulatedNode } from './node.js'
import type { Scene } from './scene.js'
import type { Drs } from '../../dist/index.js'
import type { Random } from '../support/random.js'

// For longer than any fault keeps the others away.
const EXPULSION_TRIES = 150

export class MemberFaults {
  private isAdopting = false
  private isExpelling = false

  /** `taken` is shared with the other faults: the nodes that one of them is starting or stopping. */
  constructor (
    private readonly scene: Scene,
    private readonly copies: Copies,
    private readonly random: Random,
    private readonly taken: Set<SimulatedNode>
  ) {}

  /** A server that is no majority by itself runs on for `lengthMs`, and may refuse to hear of it. */
  async expel (node: SimulatedNode, lengthMs: number): Promise<void> {
    const { authority, cluster, journal, mix, time } = this.scene
    if (!authority.isInForce || this.isExpelling) return
    const mayRunOn = mix.replicas > 1 && !mix.faults.includes('quota')
    const how = mayRunOn ? this.random.pick(['stands down', 'will not hear of it', 'is killed']) : 'is killed'
    journal.noteFault(`${node.name} is expelled, and ${how}`)
    this.isExpelling = true
    this.taken.add(node)
    if (how === 'is killed') node.crash(false)
    if (how === 'will not hear of it') (node.life as Life).service['parts']().gate.expulsions.take = async () => false
    this.copies.whileDestroying(node, () => cluster.remove(node))

    await Promise.all([this.publishExpulsion(node), time.sleep(lengthMs)])
    if (node.life != null) node.crash(false)
    authority.expelled.push(node.peerId)
    this.isExpelling = false
  }

  /** Under wrong clocks a certificate has to outlast a storm, so there are only renewals. */
  async lapse (chosen: SimulatedNode[], lengthMs: number): Promise<void> {
    const { authority, journal, mix, time } = this.scene
    const nodes = chosen.filter(node => authority.endOf(node) != null && !authority.neglected.has(node))
    if (nodes.length === 0 || clockErrorOf(mix) > 0) return
    const waitMs = Math.max(0, ...nodes.map(node => authority.endOf(node) as number - time.now)) + lengthMs
    journal.noteFault(`the certificates of ${namesOf(nodes)} are not renewed for ${seconds(waitMs)}`, waitMs)
    for (const node of nodes) authority.neglected.add(node)
    await time.sleep(waitMs)
    for (const node of nodes) authority.neglected.delete(node)
  }

  /** The servers go first, one at a time and now and then with a long break, and then the clients. */
  async adopt (): Promise<void> {
    const { authority, cluster, journal, mix, time } = this.scene
    if (authority.isInForce || this.isAdopting || mix.isOpen === true) return
    this.isAdopting = true
    const breakAt = this.random.below(2 * cluster.nodes.length)
    for (let turn = 0; cluster.nodes.some(node => !authority.governs(node)); turn++) {
      await time.sleep(turn === breakAt ? 2 * MINUTE : SECOND)
      const isServersTurn = cluster.servers.some(node => !authority.governs(node))
      const isDue = (node: SimulatedNode): boolean => !authority.governs(node) && node.isClient !== isServersTurn
      const node = cluster.responsive.find(node => isDue(node) && !this.taken.has(node))
      if (node == null) continue
      journal.noteFault(`${node.name} is restarted with the authority`)
      this.taken.add(node)
      await node.stop()
      authority.adopt(node)
      await cluster.start(node)
      this.taken.delete(node)
    }
    authority.endAdoption()
  }

  private async publishExpulsion ({ peerId }: SimulatedNode): Promise<void> {
    const { authority, cluster, time } = this.scene
    const expel = async (store: Drs): Promise<boolean> => {
      await store.expel(peerId, { signer: authority.key })
      return true
    }
    for (let tries = 0; tries < EXPULSION_TRIES; tries++) {
      const { responsive } = cluster
      if (responsive.length > 0 && await this.random.pick(responsive).call(expel).catch(() => false)) return
      await time.sleep(2 * SECOND)
    }
  }
}
