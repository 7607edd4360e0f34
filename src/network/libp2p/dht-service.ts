import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { NETWORK } from '../../common/defaults.js'
import { dhtProtocolOf } from './kad-dht.js'

/** kad-dht, set up as a ready-made node needs it. */
export function dhtService (network: string, isClient: boolean | undefined): ReturnType<typeof kadDHT> {
  return kadDHT({
    protocol: dhtProtocolOf(network),
    clientMode: isClient,
    // The default drops private and loopback addresses.
    peerInfoMapper: passthroughMapper,
    // Otherwise every query waits for the first self-query, and for ever on an empty table.
    allowQueryWithZeroPeers: true,
    // Joining makes the first one.
    initialQuerySelfInterval: NETWORK.regionFreshMs
  })
}
