// Adds the record store to a libp2p node of your own. Run: node docs/examples/embed.js
// Import libp2p-drs first: on Node 20 it supplies what libp2p lacks there.
import { createNode, drs } from 'libp2p-drs'
import { noise } from '@chainsafe/libp2p-noise'
import { identify } from '@libp2p/identify'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { tcp } from '@libp2p/tcp'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'

const app = await createLibp2p({
  addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
  transports: [tcp()],
  connectionEncrypters: [noise()],
  streamMuxers: [yamux()],
  services: {
    identify: identify(),
    ping: ping(),
    // The default mapper would drop loopback and private addresses.
    dht: kadDHT({ protocol: '/drs/kad/1.0.0', clientMode: false, peerInfoMapper: passthroughMapper, allowQueryWithZeroPeers: true }),
    drs: drs()
  }
})

// A ready-made node joins it, as a daemon would.
const other = await createNode({ bootstrap: app.getMultiaddrs() })

// Only this peer can write under its own /iprs/ keys.
const key = `/iprs/${app.peerId}/motd`
await app.services.drs.publish(key, 'Hello from an embedded node')
console.log((await other.services.drs.resolve(key)).value)

await Promise.all([app.stop(), other.stop()])
