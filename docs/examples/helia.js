// Two Helia nodes that know only a daemon. Run: node helia.js ADDRESS-OF-THE-DAEMON
import { drs, drsDht } from 'libp2p-drs'
import { drsDiscovery, drsRouting } from 'libp2p-drs/routing'
import { noise } from '@chainsafe/libp2p-noise'
import { withBitswap } from '@helia/bitswap'
import { ipns } from '@helia/ipns'
import { withLibp2pLight } from '@helia/libp2p'
import { unixfs } from '@helia/unixfs'
import { identify } from '@libp2p/identify'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createHeliaLight } from 'helia'
import { CID } from 'multiformats/cid'

async function start (onPeer) {
  const store = drs({ bootstrap: [process.argv[2]], client: true })
  return withBitswap(withLibp2pLight(createHeliaLight(), {
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: { identify: identify(), ping: ping(), dht: drsDht(), drs: store, routing: drsRouting() },
    peerDiscovery: [drsDiscovery({ topics: ['photos'], onPeer })]
  })).start()
}

const meetings = [Promise.withResolvers(), Promise.withResolvers()]
const [alice, bob] = await Promise.all(meetings.map(({ resolve }) => start(resolve)))
const [metByAlice, metByBob] = await Promise.all(meetings.map(({ promise }) => promise))
console.log('They met:', metByAlice.id.equals(bob.libp2p.peerId) && metByBob.id.equals(alice.libp2p.peerId))

const cid = await unixfs(alice).addBytes(new TextEncoder().encode('Hello from Alice'))
await alice.routing.provide(cid)
const { publicKey } = await ipns(alice).publish('latest', cid)

// Bob has no connection to Alice. He fetches the file from the provider that the store names.
for await (const { value } of ipns(bob).resolve(publicKey)) {
  for await (const bytes of unixfs(bob).cat(CID.parse(value.replace('/ipfs/', '')))) console.log(new TextDecoder().decode(bytes))
}
await Promise.all([alice.stop(), bob.stop()])
