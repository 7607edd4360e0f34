import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { createCertificate } from '../../dist/index.js'
import { clockErrorOf, hasAuthority } from './mix.js'
import { EPOCH, SECOND } from './world/time.js'
import type { Mix } from './mix.js'
import type { SimulatedNode } from './node.js'
import type { VirtualTime } from './world/time.js'
import type { Bundle, DrsInit } from '../../dist/index.js'
import type { PeerId, PrivateKey } from '@libp2p/interface'

// With lapses, certificates last this long beyond the error of the clocks, and are renewed after a third of it.
const SHORT_LIFE_MS = 90 * SECOND
const LONG_LIFE_MS = 86_400 * SECOND
const LOOK_MS = 2 * SECOND

/** The operator who holds the authority's key: certifies each node as it starts, and renews in time. */
export class Authority {
  /** Those whose renewals are held back. */
  readonly neglected = new Set<SimulatedNode>()
  readonly expelled: PeerId[] = []
  /** While the network is still open: the nodes that have been given the authority so far. */
  private adopters?: Set<SimulatedNode>
  private readonly ends = new Map<SimulatedNode, number>()

  constructor (readonly key: PrivateKey, private readonly mix: Mix, private readonly time: VirtualTime) {
    if (!hasAuthority(mix) || mix.faults.includes('adoption')) this.adopters = new Set()
  }

  /** Whether every node has it. */
  get isInForce (): boolean {
    return this.adopters == null
  }

  governs (node: SimulatedNode): boolean {
    return this.adopters?.has(node) ?? true
  }

  /** From the node's next start. */
  adopt (node: SimulatedNode): void {
    this.adopters?.add(node)
  }

  endAdoption (): void {
    this.adopters = undefined
  }

  /** In the simulator's time. Undefined for a node that needs no certificate. */
  endOf (node: SimulatedNode): number | undefined {
    return this.ends.get(node)
  }

  async optionsFor (node: SimulatedNode): Promise<DrsInit> {
    if (!this.governs(node)) return {}
    const { isMembersOnly = false } = this.mix
    const options = { authority: peerIdFromPrivateKey(this.key), membersOnly: isMembersOnly && this.isInForce }
    if (node.isClient && !isMembersOnly) return options
    const { certificate, end } = await this.sign(node)
    this.ends.set(node, end)
    return { ...options, certificate }
  }

  /** Runs for the rest of the run. */
  async keepRenewing (nodes: SimulatedNode[]): Promise<void> {
    const renewing = new Set<SimulatedNode>()
    const isDue = (node: SimulatedNode): boolean =>
      (this.ends.get(node) ?? Infinity) - this.time.now < this.lifeMs - SHORT_LIFE_MS / 3
    for (;;) {
      await this.time.sleep(LOOK_MS)
      for (const node of nodes.filter(node => node.isResponsive && isDue(node))) {
        if (this.neglected.has(node) || renewing.has(node)) continue
        renewing.add(node)
        void this.renew(node).finally(() => renewing.delete(node))
      }
    }
  }

  /** It fails on a full disk, and is then tried again. */
  private async renew (node: SimulatedNode): Promise<void> {
    const { certificate, end } = await this.sign(node)
    await node.call(async store => store.certify(certificate)).then(() => this.ends.set(node, end), () => {})
  }

  private get lifeMs (): number {
    return this.mix.faults.includes('lapse') ? SHORT_LIFE_MS + clockErrorOf(this.mix) : LONG_LIFE_MS
  }

  private async sign ({ peerId }: SimulatedNode): Promise<{ certificate: Bundle, end: number }> {
    const end = Math.floor(this.time.now + this.lifeMs)
    return { certificate: await createCertificate(this.key, { member: peerId, expires: new Date(EPOCH + end) }), end }
  }
}
