// What the trial asks of the running testnet, and what it expects each key to hold.
import assert from 'node:assert/strict'
import { nearestFirst } from '../support/placement.js'
import { parseLines } from '../support/replies.js'
import { forAll, forAllInTurn } from '../support/run.js'
import { eventually, interrupted } from '../support/trial.js'
import { docker } from './compose.js'
import type { Compose, Inspection } from './compose.js'

export const REPLICAS = 8
/** Each `docker exec` starts a Node, and many at once would starve the daemons. */
export const COMMANDS_AT_ONCE = 4
const REQUEST_TIMEOUT_MS = 15_000
/** For every daemon to start, and then to join. */
const FORMING_TIMEOUT_MS = 180_000

export interface Node {
  name: string
  peerId: string
  /** On the Compose network. */
  address: string
  /** As published to the host. */
  gateway: string
  container: Inspection
}

export function nodeIn (container: Inspection, peerId: string, { network }: Compose): Node {
  const { Ports, Networks } = container.NetworkSettings
  return { name: container.Name.slice(1), peerId, container, address: Networks[network].IPAddress, gateway: `http://127.0.0.1:${Ports['8080/tcp']?.[0].HostPort}` }
}

export const drs = async ({ name }: Pick<Node, 'name'>, ...args: string[]): Promise<string> => docker('exec', name, 'drs', ...args)

/** The values under a key, as the host reads them through a node's gateway. */
export async function read (node: Node, key: string, local = false): Promise<unknown[]> {
  const query = new URLSearchParams({ key, ...local ? { local: 'true' } : {} })
  const response = await fetch(`${node.gateway}/v1/records?${query}`, { signal: AbortSignal.any([interrupted, AbortSignal.timeout(REQUEST_TIMEOUT_MS)]) })
  if (!response.ok) throw new Error(`${node.name} answered ${response.status} for ${key}: ${await response.text()}`)
  return parseLines<{ value: unknown }>(await response.text()).map(({ value }) => value)
}

export class Testnet {
  /** The value of every key written, or undefined once it is deleted. */
  readonly expected = new Map<string, string | undefined>()

  constructor (private readonly compose: Compose) {}

  /** Waits until `count` containers run, each has met all the others, and Docker calls them healthy. */
  async formed (count: number): Promise<Node[]> {
    const running = async (): Promise<Inspection[]> => {
      const containers = (await this.compose.containers()).filter(({ State }) => State.Status === 'running')
      assert.equal(containers.length, count, `${containers.length} containers run, not ${count}`)
      return containers
    }
    const joined = async (container: Inspection, timeoutMs?: number): Promise<Node> => {
      const name = container.Name.slice(1)
      const peerId = await eventually(async () => {
        const { peerId, peers, mode } = JSON.parse(await drs({ name }, 'status', '--json'))
        assert.deepEqual({ name, peers, mode }, { name, peers: count - 1, mode: 'server' })
        return peerId
      }, timeoutMs)
      return nodeIn(container, peerId, this.compose)
    }

    // Only one is asked until it has met the rest, so that asking does not starve those that are still starting.
    const [first, ...rest] = await eventually(running)
    const nodes = [await joined(first, FORMING_TIMEOUT_MS), ...await forAllInTurn(rest, COMMANDS_AT_ONCE, joined)]
    // Last, since Docker's checks come every 10 s, and have been running meanwhile.
    await eventually(async () => {
      for (const { Name, State } of await running()) assert.equal(State.Health?.Status, 'healthy', `${Name} is ${State.Health?.Status}`)
    })
    return nodes
  }

  async put (node: Node, key: string, value: string): Promise<void> {
    await drs(node, 'put', key, value)
    this.expected.set(key, value)
  }

  async delete (node: Node, key: string): Promise<void> {
    await drs(node, 'delete', key)
    this.expected.set(key, undefined)
  }

  /** The keys that `node` is a replica of, among `nodes`. */
  shareOf (node: Node, nodes: Node[]): string[] {
    return [...this.expected.keys()].filter(key => nearestFirst(key, nodes).indexOf(node) < REPLICAS)
  }

  /** Waits until every replica's own store is right. These reads are local, so they repair nothing. */
  async replicated (nodes: Node[]): Promise<void> {
    await forAll(nodes, async node => {
      for (const key of this.shareOf(node, nodes)) await eventually(async () => this.assertRead(node, key, true))
    })
  }

  /** Every key reads right through every node, at the first try. */
  async assertReadable (nodes: Node[]): Promise<void> {
    await forAll(nodes, async node => {
      for (const key of this.expected.keys()) await this.assertRead(node, key, false)
    })
  }

  private async assertRead (node: Node, key: string, local: boolean): Promise<void> {
    const value = this.expected.get(key)
    const values = await read(node, key, local)
    assert.deepEqual(values, value == null ? [] : [value], `${node.name} ${local ? 'holds' : 'reads'} ${JSON.stringify(values)} under ${key}, not ${value ?? 'nothing'}`)
  }
}
