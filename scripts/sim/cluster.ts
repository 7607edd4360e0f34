import { generateKeyPairFromSeed } from '@libp2p/crypto/keys'
import { knowsPeers } from './holdings.js'
import { SimulatedNode } from './node.js'
import type { Authority } from './authority.js'
import type { Links, Site } from './world/links.js'
import type { DrsInit } from '../../dist/index.js'
import type { Random } from '../support/random.js'
import type { PrivateKey } from '@libp2p/interface'

const ENTRANCES = 3

export async function newKey (random: Random): Promise<PrivateKey> {
  return generateKeyPairFromSeed('Ed25519', random.bytes(32))
}

/** The machines of a run. A machine that is down is still among them, and one that has left for good is not. */
export class Cluster {
  readonly nodes: SimulatedNode[] = []
  readonly made = { server: 0, client: 0 }
  /** Strangers' machines. A node that starts may have one among its bootstrap addresses. */
  readonly decoys: Site[] = []
  private readonly entrances = new Map<SimulatedNode, SimulatedNode[]>()
  private readonly haveRun = new Set<SimulatedNode>()
  private founder?: SimulatedNode

  constructor (
    private readonly links: Links,
    private readonly random: Random,
    private readonly options: DrsInit,
    private readonly authority: Authority,
    private readonly onLogged: (node: string, error: unknown) => void
  ) {}

  get servers (): SimulatedNode[] {
    return this.nodes.filter(({ isClient }) => !isClient)
  }

  get responsive (): SimulatedNode[] {
    return this.nodes.filter(({ isResponsive }) => isResponsive)
  }

  /** A machine with an empty disk, not started yet. Servers are named s1, s2 and so on, and clients c1, c2. */
  async add (role: 'server' | 'client'): Promise<SimulatedNode> {
    const { links, options } = this
    const name = `${role[0]}${++this.made[role]}`
    const random = this.random.fork(name)
    const privateKey = await newKey(random)
    const onLogged = (error: unknown): void => this.onLogged(name, error)
    const isClient = role === 'client'
    const ownOptions = async (): Promise<DrsInit> => ({ ...options, ...await this.authority.optionsFor(node) })
    const node: SimulatedNode = new SimulatedNode({ name, isClient, privateKey, ownOptions, random, links, onLogged })
    this.founder ??= node
    this.nodes.push(node)
    return node
  }

  remove (node: SimulatedNode): void {
    this.nodes.splice(this.nodes.indexOf(node), 1)
  }

  /** As operators do it: the first node is given no peers, and any other a few servers that have been running. */
  async start (node: SimulatedNode): Promise<void> {
    const others = node === this.founder ? [] : this.servers.filter(server => server !== node)
    const unfound = others.find(server => this.isUnfound(server))
    const found = others.filter(server => server !== unfound)
    const running = found.filter(({ life }) => life?.isReady === true)
    // Newcomers that were given mostly each other would found a network of their own, beside one that is down.
    const hasAnyRun = others.some(server => this.haveRun.has(server))
    const known = hasAnyRun ? found.filter(server => this.haveRun.has(server)) : found
    const entrances = this.random.some(running.length > 0 ? running : known, ENTRANCES)
    // Nobody else may have its address by now, and it dials no one. But empty servers that meet only each other
    // found a new network, as they must at a first start.
    const hasWitness = [node, ...this.responsive].some(({ disk, isClient }) => !isClient && knowsPeers(disk))
    if (unfound != null && (hasWitness || !found.some(({ disk }) => knowsPeers(disk)))) entrances.push(unfound)
    this.entrances.set(node, entrances)
    const sites = entrances.map(({ site }) => site)
    if (sites.length > 0 && this.decoys.length > 0) sites.unshift(this.random.pick(this.decoys))
    await node.start(sites, this.isUnfound(node))
    this.haveRun.add(node)
  }

  /** Whether all of its bootstrap peers have left for good, and it is in touch with no other server. */
  isOrphan (node: SimulatedNode): boolean {
    const entrances = this.entrances.get(node) ?? []
    if (entrances.length === 0 || entrances.some(entrance => this.nodes.includes(entrance))) return false
    return !this.servers.some(server => node.life?.transport.isConnectedTo(server.peerId))
  }

  /** An emptied first node cannot tell that it is not founding a network, so it gets no calls until it is found. */
  private isUnfound (node: SimulatedNode): boolean {
    return node === this.founder && this.servers.length > 1 && !knowsPeers(node.disk)
  }
}
