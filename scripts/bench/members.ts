// npm run bench:members: what an authority adds to a warm put and get. The networks share one process, and take turns.
import { equal, ok } from 'node:assert'
import { randomBytes } from 'node:crypto'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { createCertificate, createNode, generateKey, peerIdOfKey } from 'libp2p-drs'
import { hardware, median, range, table, timeMs } from '../support/figures.js'
import type { PrivateKey } from '@libp2p/interface'
import type { DrsNode, NodeOptions } from 'libp2p-drs'

const SERVERS = 8
const EXPULSIONS = 100
const WARM_UP = 1_000
const TURNS = 4_000
const VALUE_BYTES = 256
const MAX_RATIO = 1.05

interface Network {
  name: string
  nodes: DrsNode[]
  times: { put: number[], get: number[] }
}

/** Each key's replicas are all of the servers. The last two nodes are clients. */
async function start (name: string, authority?: PrivateKey, membersOnly = false): Promise<Network> {
  const nodes: DrsNode[] = []
  for (const index of range(SERVERS + 2)) {
    const privateKey = await generateKey()
    const options: NodeOptions = { privateKey, client: index >= SERVERS, bootstrap: nodes[0]?.getMultiaddrs() ?? [] }
    if (authority != null) {
      const certificate = await createCertificate(authority, { member: peerIdOfKey(privateKey) })
      Object.assign(options, { authority: peerIdOfKey(authority), certificate, membersOnly })
    }
    nodes.push(await createNode(options))
  }
  for (let count = 0; authority != null && count < EXPULSIONS; count++) {
    await nodes[0].services.drs.expel(peerIdOfKey(await generateKey()), { signer: authority, records: true })
  }
  return { name, nodes, times: { put: [], get: [] } }
}

/** A put is timed until every replica has it, so that none of its work falls to the next call. */
async function turn ({ nodes, times }: Network, key: string): Promise<void> {
  const [writer, reader] = nodes.slice(SERVERS).map(({ services }) => services.drs)
  let answers = 0
  times.put.push(await timeMs(async () => {
    await writer.publish(key, randomBytes(VALUE_BYTES), { strict: true })
    for (const { services } of nodes.slice(0, SERVERS)) {
      while ((await services.drs.get(key, { local: true })).length === 0) await nextTurn()
    }
  }))
  times.get.push(await timeMs(async () => { answers = (await reader.get(key, { strict: true })).length }))
  equal(answers, 1)
}

const authority = await generateKey()
const networks = [
  await start('open'),
  await start('open, a second one'),
  await start('with an authority', authority),
  await start('for members only', authority, true)
]
try {
  for (const index of range(WARM_UP + TURNS)) {
    for (const place of range(networks.length)) await turn(networks[(index + place) % networks.length], `key ${index}`)
  }
  const medians = networks.map(({ times }) => [times.put, times.get].map(samples => median(samples.slice(WARM_UP))))
  const ratios = medians.map(row => row.map((ms, column) => ms / medians[0][column]))
  const rows = networks.map(({ name }, index) => [name, ...medians[index], ...ratios[index]])
  console.log(`${hardware()}\n\n${table(['Network', 'put p50, ms', 'get p50, ms', 'put, to open', 'get, to open'], rows)}`)
  // The first two are the open networks.
  ok(ratios.slice(2).flat().every(ratio => ratio <= MAX_RATIO), `A call costs over ${MAX_RATIO} times an open network's`)
} finally {
  await Promise.all(networks.flatMap(({ nodes }) => nodes).map(async node => node.stop()))
}
