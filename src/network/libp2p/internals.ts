// Each private or undocumented thing that this package relies on in a dependency. The tests of the same name, in
// test/network/libp2p/, fail when one changes.
//
// Relied on in this file:
//   libp2p    A service can reach another through its components, under that one's key. A missing one throws.
//   libp2p    The entries of `peerDiscovery` are components too, named peer-discovery-0 and so on.
//   libp2p    A pre-shared key is the component connectionProtector, which is undefined without one.
//   libp2p    A node that was given no datastore has one whose class is named MemoryDatastore.
//   libp2p    A dial that leads to the node itself fails with an InvalidPeerIdError that says "self".
//   libp2p    A failed listen is an UnsupportedListenAddress… error, with a line of "address: cause" for each.
//   libp2p    The app's gater is the component connectionGater.
//   libp2p    Listeners hand each new socket to `upgradeInbound` of the component upgrader, looked up at each call.
//   kad-dht   `protocol` is its protocol ID.
//   kad-dht   `routingTable.remove` takes a peer out of the table.
//   kad-dht   `onPeerConnect` offers a peer to the table.
//   kad-dht   The tags that it gives to peers by itself start with kad-, but for keep-alive-kad-dht.
//
// Relied on elsewhere:
//   libp2p    A protocol that the peer lacks fails with an error named UnsupportedProtocolError (transport.ts).
//   libp2p    A dial to a closed port fails with an error that says ECONNREFUSED (the same).
//   libp2p    A dial that is dropped at once fails with a reset or an early end of its stream (the same).
//   libp2p    A stream on a limited connection fails with a LimitedConnectionError (the same; see dialler.test.ts).
//   libp2p    Dials that name no peer ID run side by side (dialler.ts, and its test).
//   libp2p    All services of a node are given the same object as their components (companions.ts).
//   libp2p    An expired address returns only after a write without it (app.ts; see routing/discovery.test.ts).
//   libp2p    The names of a dial's other errors, and pnet's nonce (diagnosis.ts; see peers/bootstrap.test.ts).
//   kad-dht   A lookup reports each answer, with the peers that it names, before the lookup ends (kad-dht.ts).
//   kad-dht   Its routers call its public queries, looked up at each call (first-query.ts; see routing/guides.test.ts).
//   kad-dht   It keeps strangers' values and providers under /dht/ in libp2p's datastore (node/peer-datastore.ts).
//   Noise     It writes through the `send` of the connection that it was given (node/tuning/packets.ts).
//   Noise     Its secured connection has a `decoder.lengthDecoder` (the same).
//   Yamux     It hands each window update to its connection's `send` alone, as one array of 12 bytes (the same).
import { messageOf } from '../../common/errors.js'
import type { ConnectionGater, PeerId, PeerInfo } from '@libp2p/interface'

export function serviceIn (components: object, key: string): unknown {
  try {
    return (components as Record<string, unknown>)[key]
  } catch {
    return undefined
  }
}

export const DISCOVERY_TAG = 'libp2p-drs/discovery'

/** Our own does not count, since it finds peers only through a network that has been joined. */
export function hasPeerDiscovery (components: object): boolean {
  for (let index = 0; ; index++) {
    const discovery = serviceIn(components, `peer-discovery-${index}`) as { [Symbol.toStringTag]?: string } | undefined
    if (discovery?.[Symbol.toStringTag] !== DISCOVERY_TAG) return discovery != null
  }
}

export function hasPreSharedKey (components: object): boolean {
  return serviceIn(components, 'connectionProtector') != null
}

export function gaterOf (components: object): ConnectionGater {
  return serviceIn(components, 'connectionGater') ?? {}
}

interface Upgrader {
  upgradeInbound(...args: unknown[]): Promise<void>
}

const arrivalLists = new WeakMap<Upgrader, Set<Array<Promise<void>>>>()

/** Collects the handshake of each connection that arrives until `stop`. Undefined if libp2p's insides have changed. */
export function watchArrivals (components: object): { upgrades: Array<Promise<void>>, stop(): void } | undefined {
  const upgrader = serviceIn(components, 'upgrader') as Upgrader | undefined
  if (typeof upgrader?.upgradeInbound !== 'function') return undefined
  const lists = arrivalLists.get(upgrader) ?? new Set()
  if (!arrivalLists.has(upgrader)) {
    arrivalLists.set(upgrader, lists)
    const upgradeInbound = upgrader.upgradeInbound.bind(upgrader)
    upgrader.upgradeInbound = (...args) => {
      const upgrade = upgradeInbound(...args)
      for (const list of lists) list.push(upgrade)
      return upgrade
    }
  }
  const upgrades: Array<Promise<void>> = []
  lists.add(upgrades)
  return { upgrades, stop: () => lists.delete(upgrades) }
}

/** By name, since the app's copy of the class need not be ours. */
export function isInMemory (datastore: object): boolean {
  return datastore.constructor?.name === 'MemoryDatastore'
}

export function isDialOfSelf (error: unknown): boolean {
  return (error as Error).name === 'InvalidPeerIdError' && /self/.test(messageOf(error))
}

/** libp2p reports a failed listen as a page of text with stack traces. Undefined for any other error. */
export function listenFailureOf (error: unknown): { address: string, cause: string } | undefined {
  if (!/^UnsupportedListenAddress/.test((error as Error)?.name)) return undefined
  const [, address = 'an address', cause = 'it is not supported'] = /^\s+(\/\S+): (.+)$/m.exec(messageOf(error)) ?? []
  return { address, cause }
}

/** kad-dht gives it to its nearest peers, and libp2p then dials them whenever they disconnect. */
export const DHT_KEEP_ALIVE_TAG = 'keep-alive-kad-dht'

export function isDhtTag (name: string): boolean {
  return name.startsWith('kad-') || name === DHT_KEEP_ALIVE_TAG
}

export function protocolOfDht (dht: object): string | undefined {
  const { protocol } = dht as { protocol?: unknown }
  return typeof protocol === 'string' ? protocol : undefined
}

/** Does nothing in a kad-dht whose insides have changed. */
export async function offerToRoutingTable (dht: object, peer: PeerInfo): Promise<void> {
  await (dht as { onPeerConnect?(peer: PeerInfo): Promise<void> }).onPeerConnect?.(peer)
}

/** Does nothing in a kad-dht whose insides have changed. */
export async function removeFromRoutingTable (dht: object, peer: PeerId): Promise<void> {
  const { routingTable } = dht as { routingTable?: { remove?(peer: PeerId): Promise<void> } }
  await routingTable?.remove?.(peer)
}
