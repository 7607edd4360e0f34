import { TestClock } from '../support/clock.js'
import { startNode } from '../support/fixtures.js'
import { byDistance, heldBy } from '../support/network.js'
import type { DrsNode } from '../../src/index.js'

/** One server, and clients of it: what they keep is all their own doing. */
export async function setUp () {
  const clock = new TestClock()
  const server = await startNode({ clock })
  const client = async (options?) => startNode({ clock, listen: [], bootstrap: server.getMultiaddrs(), ...options })
  return { clock, server, store: server.services.drs, client }
}

/** For six nodes with three replicas: who holds a key, and three who do not. */
export const rolesAmong = (nodes: DrsNode[]) => (key: string) => {
  const ordered = byDistance(nodes, key)
  const [writer, reader] = ordered.slice(3).map(node => node.services.drs)
  return { replicas: ordered.slice(0, 3), writer, reader, outsider: ordered[5] }
}

/** How many records each node holds under the key, nearest first. */
export async function placement (nodes: DrsNode[], key: string) {
  return (await heldBy(byDistance(nodes, key), key)).map(values => values.length)
}
