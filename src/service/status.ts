// What a running node says about itself.
import { nearest } from '../network/routing/keyspace.js'
import { describeEntrance } from './entrances.js'
import { membershipOf, membershipOfPeer } from './members/status.js'
import { countZones } from './owners/safety.js'
import type { Counters, PeerStatus, Status } from './interface.js'
import type { PieceParts } from './owners/pieces.js'
import type { WarmUp } from './owners/warm-up.js'
import type { Uses } from './shared.js'
import type { HandOff } from './upkeep/hand-off.js'
import type { Repair } from './upkeep/repair.js'
import type { Transport } from '../network/libp2p/transport.js'
import type { Peer } from '../network/peers/peer-book.js'

interface Parts extends
  Uses<'accord' | 'bootstrap' | 'gate' | 'health' | 'attendance' | 'peerClocks'>,
  Uses<'committer' | 'counters' | 'store' | 'verifier'>,
  PieceParts {
  handOff: HandOff
  warmUp: WarmUp
  repair: Repair
  transport: Transport
}

export function newCounters (): Counters {
  return {
    gets: 0,
    puts: 0,
    lookups: 0,
    lookupRequests: 0,
    lookupHops: 0,
    requestsSent: 0,
    requestsServed: 0,
    bytesSent: 0,
    bytesReceived: 0,
    repairBytes: 0,
    recordsRepaired: 0,
    recordsChecked: 0,
    refusals: 0
  }
}

export function statusOf (parts: Parts, network: string): Status {
  const { book, committer, counters, handOff, repair, store, transport, verifier, warmUp } = parts
  const { accord, bootstrap, health, peerClocks: { skew } } = parts
  const state = stateOf(parts)
  return {
    peerId: transport.peerId,
    addresses: transport.ownAddresses(),
    network,
    replicas: accord.given ?? book.replicas,
    mode: book.isServer ? 'server' : 'client',
    state,
    peers: book.othersUp,
    ...store.usage,
    writable: committer.isWritable,
    repairBacklog: repair.backlog + warmUp.backlog,
    zones: countZones(parts, state === 'cut-off', repair.zonesLackingRoom),
    owed: handOff.owed,
    ...store.isFull() ? { full: true } : {},
    ...book.self.isLeaving ? { leaving: true } : {},
    ...skew.shownMs == null ? {} : { clockSkewMs: skew.shownMs },
    ...parts.gate.isOn ? { membership: membershipOf(parts) } : {},
    warnings: health.warnings(),
    bootstrap: bootstrap.report().map(describeEntrance),
    counters: { ...counters, recordsChecked: verifier.checked }
  }
}

function stateOf ({ book, attendance }: Parts): Status['state'] {
  if (attendance.joining != null) return 'joining'
  if (book.othersUp > 0) return 'connected'
  return attendance.hasPeers ? 'cut-off' : 'alone'
}

export function peersOf (parts: Uses<'book' | 'gate' | 'offenders' | 'peerClocks'>): PeerStatus[] {
  const { book, gate, offenders, peerClocks } = parts
  const stateOfPeer = (peer: Peer): PeerStatus['state'] => {
    if (offenders.isBanned(peer)) return 'banned'
    return peer.state === 'up' ? 'up' : 'down'
  }
  // One whose certificate has ended is a client, but the operator must see why it has stopped serving.
  const servers = book.known.filter(peer => peer.state !== 'client' || gate.statusOf(peer) === 'expired')
  return nearest(book.self, servers, Infinity).map(peer => {
    const { id: peerId, addresses, position } = peer
    const status: PeerStatus = { peerId, addresses: [...addresses], position, state: stateOfPeer(peer) }
    const aheadMs = peerClocks.aheadOf(peer)
    if (aheadMs != null) status.clockSkewMs = 0 - aheadMs
    if (gate.isOn) status.membership = membershipOfPeer(gate, peer)
    return status
  })
}
