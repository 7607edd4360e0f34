// npm run bench:routing: libp2p's content routing through this package and through kad-dht, taking turns. Then a crowded topic.
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { createNode, generateKey } from 'libp2p-drs'
import { drsDiscovery, drsRouting } from 'libp2p-drs/routing'
import { createTestnet } from 'libp2p-drs/testnet'
import { createIPNSRecord, marshalIPNSRecord, multihashToIPNSRoutingKey } from 'ipns'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { figure, hardware, median, percentile, range, table, timeMs } from '../support/figures.js'
import { inTurn } from '../support/in-turn.js'
import { NODES, kadDhtNodes, link } from './systems.js'
import type { ContentRouting } from '@libp2p/interface'

const { values: flags } = parseArgs({ options: { repeats: { type: 'string', default: '5' }, crowd: { type: 'string', default: '10000' } } })

const OPERATIONS = ['provide', 'find the first provider', 'find all providers', 'publish a name', 'resolve a name'] as const
const ROUND_TRIPS_MS = [0, 50]
// Long enough for the copies that outlast an acknowledgement to be made, so that they do not slow the read.
const SETTLE_MS = 30

interface System { name: string, writer: ContentRouting, reader: ContentRouting, rounds: number, warmUp: number }
type Times = Record<typeof OPERATIONS[number], number>

async function round ({ writer, reader }: System): Promise<Times> {
  const cid = CID.createV1(0x55, await sha256.digest(randomBytes(32)))
  const key = await generateKey()
  const name = multihashToIPNSRoutingKey(key.publicKey.toMultihash() as never)
  const record = marshalIPNSRecord(await createIPNSRecord(key, `/ipfs/${cid}`, 1n, 3_600_000, { v1Compatible: false }))
  const settle = async (): Promise<void> => sleep(SETTLE_MS + 2 * link.roundTripMs)

  const provide = await timeMs(async () => writer.provide(cid))
  await settle()
  const foundAt: number[] = []
  const startedAt = performance.now()
  const providers = reader.findProviders(cid)[Symbol.asyncIterator]()
  while ((await providers.next()).done !== true) foundAt.push(performance.now() - startedAt)
  const findAll = performance.now() - startedAt
  if (foundAt.length !== 1) throw new Error(`There is one provider, and ${foundAt.length} were found`)
  const publish = await timeMs(async () => writer.put(name, record))
  await settle()
  const resolve = await timeMs(async () => {
    if (Buffer.compare(await reader.get(name), record) !== 0) throw new Error('The name resolved to another record')
  })
  await settle()
  return { provide, 'find the first provider': foundAt[0], 'find all providers': findAll, 'publish a name': publish, 'resolve a name': resolve }
}

async function compare (): Promise<void> {
  const ours = await createTestnet({ size: NODES, libp2p: { services: { routing: drsRouting() } } })
  const theirs = await kadDhtNodes()
  const systemOf = (name: string, nodes: Array<{ contentRouting: ContentRouting }>, rounds: number, warmUp: number): System =>
    ({ name, writer: nodes[1].contentRouting, reader: nodes[NODES - 1].contentRouting, rounds, warmUp })
  const systems = [systemOf('drsRouting', ours.nodes, 20, 300), systemOf('kad-dht', theirs, 6, 10)]
  const results = new Map<string, Times[]>()
  for (const system of systems) await inTurn(system.warmUp, 4, async () => void await round(system))
  for (const repeat of range(Number(flags.repeats))) {
    console.error(`Repeat ${repeat + 1} of ${flags.repeats}`)
    for (const roundTripMs of ROUND_TRIPS_MS) {
      for (const system of systems) {
        link.roundTripMs = roundTripMs
        const times = results.get(`${system.name}/${roundTripMs}`) ?? []
        results.set(`${system.name}/${roundTripMs}`, times)
        await inTurn(roundTripMs === 0 ? system.rounds : 3, 1, async () => void times.push(await round(system)))
      }
    }
  }
  link.roundTripMs = 0
  await Promise.all([ours.stop(), ...theirs.map(async node => node.stop())])

  for (const roundTripMs of ROUND_TRIPS_MS) {
    const rows = OPERATIONS.map(operation => {
      const samples = systems.map(({ name }) => (results.get(`${name}/${roundTripMs}`) ?? []).map(times => times[operation]))
      return [operation, ...samples.map(times => `${figure(median(times))} / ${figure(percentile(times, 0.95))}`), median(samples[1]) / median(samples[0])]
    })
    const title = roundTripMs === 0 ? 'On loopback' : `With ${roundTripMs} ms round trips`
    console.log(table([title, ...systems.map(({ name }) => `${name} p50 / p95, ms`), 'ratio of p50'], rows), '\n')
  }
}

/** The newcomer is an app that dials whatever it discovers. */
async function joinCrowd (size: number): Promise<void> {
  const { nodes, stop } = await createTestnet({ size: 3 })
  await inTurn(size, 64, async index => {
    await nodes[0].services.drs.publish('libp2p/topics/crowd', { addrs: [`/ip4/127.0.0.1/tcp/1/ws/http-path/${index}`] }, { signer: await generateKey() })
  })
  const startedAt = performance.now()
  const foundAt: number[] = []
  const onPeer = (): void => void foundAt.push(performance.now() - startedAt)
  const node = await createNode({ client: true, bootstrap: nodes[0].getMultiaddrs(), libp2p: { peerDiscovery: [drsDiscovery({ topics: ['crowd'], announce: false, onPeer })] } })
  let dials = 0
  node.addEventListener('peer:discovery', ({ detail }) => {
    dials++
    node.dial(detail.id).catch(() => {})
  })
  await sleep(30_000)
  console.log(`A topic of ${size} peers: ${foundAt.length} reported within 30 s, the first after ${figure(foundAt[0])} ms, and ${dials} dials.`)
  await node.stop()
  await stop()
}

console.log(`${hardware()}\n`)
await compare()
await joinCrowd(Number(flags.crowd))
