// The servers that a new client meets, in a process of their own. Each message asks for fresh keys and sets the delay.
import { noise } from '@chainsafe/libp2p-noise'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { drs, hyperdht, link } from './systems.js'
import type { System } from './systems.js'

export interface Order {
  keys: number
  roundTripMs: number
}

/** What a client process is told. */
export interface Errand {
  entrance: string
  keys: string[]
}

type Servers = Pick<System, 'entrance' | 'newKey' | 'put' | 'settle'>

async function bareServer (): Promise<Servers> {
  const node = await createLibp2p({
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: { ping: ping() }
  })
  return { entrance: node.getMultiaddrs()[0].toString(), newKey: () => '', put: async () => {} }
}

const [name, directory] = process.argv.slice(2)
const servers: Servers = await (name === 'drs' ? drs(8, directory) : name === 'hyperdht' ? hyperdht() : bareServer())

async function prepare (order: Order): Promise<Errand> {
  link.roundTripMs = 0
  const keys: string[] = []
  while (keys.length < order.keys) {
    const key = await servers.newKey() as string | { publicKey: Buffer }
    await servers.put(key)
    keys.push(typeof key === 'string' ? key : key.publicKey.toString('hex'))
  }
  await servers.settle?.()
  // The clients run as users run them, so this end's writes take the whole of the delay.
  link.roundTripMs = 2 * order.roundTripMs
  return { entrance: servers.entrance, keys }
}

process.on('message', (order: Order) => void prepare(order).then(errand => process.send?.(errand)))
process.on('disconnect', () => process.exit())
process.send?.('ready')
