import '../common/polyfill.js'
import { join } from 'node:path'
import { TESTNET } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { withInherited } from '../common/inherited-options.js'
import { ALL_OPTIONS, createNode } from './create-node.js'
import type { DrsNode, NodeOptions } from './options.js'
import type { PeerStatus } from '../service/interface.js'
import type { DrsService } from '../service/service.js'

export interface TestnetOptions extends Omit<NodeOptions, 'privateKey' | 'datastore' | 'announce'> {
  /** The number of nodes. 5 by default. */
  size?: number
  /** Each node gets a folder in it: `node-1`, `node-2` and so on. Without it, all is in memory. */
  directory?: string
}

export interface Testnet {
  nodes: DrsNode[]
  /** Starts one more node and joins it to the rest. `options` go on top of the testnet's. */
  add(options?: NodeOptions): Promise<DrsNode>
  stop(): Promise<void>
}

const MAX_SIZE = 1_024

/** A network on loopback, ready when this resolves. */
export async function createTestnet (options: TestnetOptions = {}): Promise<Testnet> {
  const { size = TESTNET.nodes, directory, ...shared } = withInherited(options, ['size', ...ALL_OPTIONS])
  if (!Number.isInteger(size) || size < 1 || size > MAX_SIZE) {
    throw new DrsError('ERR_INVALID_ARGUMENT', `A testnet has 1 to ${MAX_SIZE} nodes`)
  }
  const nodes: DrsNode[] = []
  let started = 0

  const add = async (own?: NodeOptions): Promise<DrsNode> => {
    const entrances = nodes
      .filter(node => node.status === 'started' && node.getMultiaddrs().length > 0)
      .slice(0, TESTNET.entrances)
      .map(node => node.getMultiaddrs()[0])
    const node = await createNode({
      ...shared,
      ...directory == null ? {} : { directory: join(directory, `node-${++started}`) },
      bootstrap: [...entrances, ...shared.bootstrap ?? []],
      ...withInherited(own ?? {}, ALL_OPTIONS)
    })
    nodes.push(node)
    return node
  }
  const stop = async (): Promise<void> => {
    const stores = nodes.filter(node => node.status === 'started').map(node => node.services.drs as DrsService)
    const isOutsider = ({ peerId, state }: PeerStatus): boolean =>
      state === 'up' && !nodes.some(node => node.peerId.equals(peerId))
    // With nobody left behind, there is nobody to hand over to.
    const endsNetwork = !stores.some(store => store.isRunning && store.peers().some(isOutsider))
    if (endsNetwork) await Promise.all(stores.map(async store => store.halt()))
    await Promise.all(nodes.map(async node => node.stop()))
  }

  try {
    while (nodes.length < size) await add()
  } catch (error) {
    await stop()
    throw error
  }
  return { nodes, add, stop }
}
