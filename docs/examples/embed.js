// Two libp2p nodes of your own meet by topic, and find each other's content. Run: node embed.js ADDRESS-OF-THE-DAEMON
// Import libp2p-drs first: on Node 20 it supplies what libp2p lacks there.
import { drs, drsDht } from 'libp2p-drs'
import { drsDiscovery, drsRouting } from 'libp2p-drs/routing'
import { noise } from '@chainsafe/libp2p-noise'
import { identify } from '@libp2p/identify'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { CID } from 'multiformats/cid'

const start = async onPeer => createLibp2p({
  addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  services: {
    identify: identify(),
    ping: ping(),
    dht: drsDht(),
    drs: drs({ bootstrap: [process.argv[2]], client: true }),
    routing: drsRouting()
  },
  peerDiscovery: [drsDiscovery({ topics: ['chat'], onPeer })]
})

const meeting = Promise.withResolvers()
const alice = await start()
const bob = await start(meeting.resolve)
const peer = await meeting.promise
await bob.dial(peer.id)
console.log('Bob met Alice:', peer.id.equals(alice.peerId))

// Only Alice can write under her own /iprs/ keys.
await alice.services.drs.publish(`/iprs/${alice.peerId}/status`, 'Hello from an embedded node')
console.log((await bob.services.drs.resolve(`/iprs/${peer.id}/status`)).value)

const cid = CID.parse('bafkreifzjut3te2nhyekklss27nh3k72ysco7y32koao5eei66wof36n5e')
await alice.contentRouting.provide(cid)
for await (const { id } of bob.contentRouting.findProviders(cid)) console.log('Alice provides it:', id.equals(alice.peerId))

await Promise.all([alice.stop(), bob.stop()])
