import { NotFoundError, contentRoutingSymbol, peerRoutingSymbol } from '@libp2p/interface'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { TAKEN } from '../../common/call-options.js'
import { DEFAULT_NETWORK, NETWORK } from '../../common/defaults.js'
import { withInherited } from '../../common/inherited-options.js'
import { checkNetworkName, checkOptions } from '../../common/options.js'
import { isIpnsRoutingKey } from '../../record/key.js'
import { companionsOf } from './companions.js'
import { fillTableOnFirstQuery } from './first-query.js'
import { protocolOf } from './host.js'
import { dhtProtocolOf } from './kad-dht.js'
import type { ContentRouting, PeerInfo, PeerRouting } from '@libp2p/interface'
import type { KadDHT, KadDHTComponents, KadDHTInit } from '@libp2p/kad-dht'

export interface DrsDhtInit extends KadDHTInit {
  /** The name that `drs()` has too. `drs` by default. */
  network?: string
}

interface Routers {
  [contentRoutingSymbol]: ContentRouting
  [peerRoutingSymbol]: PeerRouting
}

/** kad-dht, set up as the store needs it. It serves, unless the node listens nowhere or its store is a client. */
export function drsDht (init: DrsDhtInit = {}): (components: KadDHTComponents) => KadDHT {
  checkOptions('drsDht', init)
  const { network = DEFAULT_NETWORK, ...given } = withInherited(init, TAKEN.drsDht)
  checkNetworkName(network)
  // The default drops private and loopback addresses.
  const mapper = given.peerInfoMapper ?? passthroughMapper
  const options: KadDHTInit = {
    ...given,
    protocol: given.protocol ?? dhtProtocolOf(network),
    // Left to itself, it would serve only on a public address.
    clientMode: given.clientMode ?? false,
    // Otherwise every query waits for the first self-query, and for ever on an empty table.
    allowQueryWithZeroPeers: given.allowQueryWithZeroPeers ?? true,
    // A server makes the first one as it joins, and a client before its first query.
    initialQuerySelfInterval: given.initialQuerySelfInterval ?? NETWORK.regionFreshMs
  }

  return components => {
    const companions = companionsOf(components)
    // kad-dht neither takes into its table nor names a peer that has no addresses.
    const peerInfoMapper = (peer: PeerInfo): PeerInfo =>
      companions.admitsToLookups?.(peer.id) === false ? { id: peer.id, multiaddrs: [] } : mapper(peer)
    const dht = kadDHT({ ...options, peerInfoMapper })(components) as KadDHT & Routers
    fillTableOnFirstQuery(dht, components, protocolOf(network))
    companions.hasDht = true
    const isReplaced = (): boolean => companions.hasRouting === true
    const beforeStart = async (): Promise<void> => {
      const isClient = companions.isClient ?? components.addressManager.getListenAddrs().length === 0
      if (given.clientMode == null && isClient) await dht.setMode('client')
    }
    return Object.defineProperties(dht, {
      beforeStart: { value: beforeStart },
      [contentRoutingSymbol]: { value: contentRoutingUnless(isReplaced, dht[contentRoutingSymbol]) },
      [peerRoutingSymbol]: { value: peerRoutingUnless(isReplaced, dht[peerRoutingSymbol]) }
    })
  }
}

/**
 * libp2p's writes need every router to succeed, and its reads take the first answer. So beside `drsRouting`, kad-dht's
 * router could fail a write that the store has taken, or answer first with what has been replaced or withdrawn.
 */
function contentRoutingUnless (isReplaced: () => boolean, router: ContentRouting): ContentRouting {
  const isForStore = (key: Uint8Array): boolean => isReplaced() && isIpnsRoutingKey(key)
  return {
    provide: async (cid, options) => isReplaced() ? undefined : router.provide(cid, options),
    // It may have been provided by a run that had no `drsRouting`.
    cancelReprovide: async (cid, options) => router.cancelReprovide(cid, options),
    async* findProviders (cid, options) {
      if (!isReplaced()) yield* router.findProviders(cid, options)
    },
    put: async (key, value, options) => isForStore(key) ? undefined : router.put(key, value, options),
    get: async (key, options) => isForStore(key) ? leftToStore() : router.get(key, options)
  }
}

function peerRoutingUnless (isReplaced: () => boolean, router: PeerRouting): PeerRouting {
  return {
    findPeer: async (peer, options) => isReplaced() ? leftToStore() : router.findPeer(peer, options),
    getClosestPeers: (key, options) => router.getClosestPeers(key, options)
  }
}

function leftToStore (): never {
  throw new NotFoundError('kad-dht leaves this to drsRouting')
}
