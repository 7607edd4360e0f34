import { join } from 'node:path'
import { createCertificate } from '../../src/index.js'
import { newSigner, startNode, tempDirectory } from './fixtures.js'
import { settled } from './zones.js'
import type { DrsNode, NodeOptions } from '../../src/index.js'

export const upPeersOf = (node: DrsNode) =>
  node.services.drs.peers().filter(({ state }) => state === 'up').map(({ peerId }) => peerId.toString()).sort()

export const idsOf = (nodes: DrsNode[]) => nodes.map(({ peerId }) => peerId.toString()).sort()

export const membershipOf = (node: DrsNode) => node.services.drs.status().membership

/** A network with an authority. Its members have directories, so that they are only away when they stop. */
export async function startMembers (size: number, shared: NodeOptions = {}) {
  const [authority, folder] = [await newSigner(), await tempDirectory()]
  const nodes: DrsNode[] = []
  const optionsOf = new Map<DrsNode, NodeOptions>()
  const entrances = () => nodes.filter(({ status }) => status === 'started').slice(0, 2).flatMap(node => node.getMultiaddrs())
  const certify = async (member, options = {}) => createCertificate(authority.key, { member, clock: shared.clock, ...options })
  const start = async (options: NodeOptions) => {
    const node = await startNode(options)
    optionsOf.set(node, options)
    return node
  }

  /** A node with a certificate, which is not among `nodes`. */
  const admit = async (options: NodeOptions = {}, life = {}) => {
    const { key, id } = await newSigner()
    const own = { privateKey: key, directory: join(folder, id.toString()), certificate: await certify(id, life) }
    return start({ ...shared, authority: authority.id, bootstrap: entrances(), ...own, ...options })
  }
  /** One that knows only the authority's peer ID. */
  const client = async (options: NodeOptions = {}) =>
    start({ clock: shared.clock, authority: authority.id, listen: [], bootstrap: entrances(), ...options })
  const restart = async (node: DrsNode, changes: NodeOptions = {}) => {
    await node.stop()
    const again = await start({ ...optionsOf.get(node), ...changes })
    if (nodes.includes(node)) nodes[nodes.indexOf(node)] = again
    return again
  }

  while (nodes.length < size) nodes.push(await admit())
  await settled(nodes)
  return { authority, nodes, certify, admit, client, restart, entrances }
}
