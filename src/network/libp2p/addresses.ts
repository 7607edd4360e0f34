// What kind of address a multiaddr is, and how likely it is to work from elsewhere.
import { isLinkLocal, isLoopback, isPrivate } from '@libp2p/utils'
import { CODE_P2P_CIRCUIT } from '@multiformats/multiaddr'
import type { Multiaddr } from '@multiformats/multiaddr'

// The most useful first. A host that has the first address of a private range is usually the end of a bridge.
const REACHES = ['public', 'private', 'relay', 'bridge', 'loopback', 'link-local'] as const

type Reach = typeof REACHES[number]

export function isRelayed (address: Multiaddr): boolean {
  return address.getComponents().some(({ code }) => code === CODE_P2P_CIRCUIT)
}

export function reachOf (address: Multiaddr): Reach {
  if (isRelayed(address)) return 'relay'
  if (isLoopback(address)) return 'loopback'
  if (isLinkLocal(address)) return 'link-local'
  if (!isPrivate(address)) return 'public'
  return address.getComponents()[0].value?.endsWith('.1') === true ? 'bridge' : 'private'
}

/** Keeps `count` of them, in their order. Each kind gets a place before any gets a second, so none is crowded out. */
export function mostUseful (addresses: Multiaddr[], count: number): Multiaddr[] {
  if (addresses.length <= count) return addresses
  const counts = new Map<string, number>()
  const ranked = addresses.map(address => {
    const reach = reachOf(address)
    const kind = [reach, ...address.getComponents().map(({ name }) => name)].join()
    const isFirstOfKind = !counts.has(kind) && reach !== 'link-local'
    counts.set(kind, (counts.get(kind) ?? 0) + 1)
    return { address, tier: isFirstOfKind ? 0 : 1, reach: REACHES.indexOf(reach), turn: counts.get(kind) as number }
  })
  ranked.sort((a, b) => a.tier - b.tier || a.reach - b.reach || a.turn - b.turn)
  const kept = new Set(ranked.slice(0, count).map(({ address }) => address))
  return addresses.filter(address => kept.has(address))
}
