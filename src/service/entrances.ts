// How each bootstrap address fares, in plain words.
import type { BootstrapStatus } from './interface.js'
import type { Bootstrap, BootstrapFailure } from '../network/peers/bootstrap.js'

type Report = ReturnType<Bootstrap['report']>[number]

const BOOTSTRAP_FAILURES: Record<BootstrapFailure, string> = {
  refused: 'refused: nothing listens on that port',
  silent: 'silent: no answer came, so the host is down, or a firewall drops the packets',
  unresolved: 'its name does not resolve',
  'turned-away': 'it closed the connection at once, so it may be at its limit of connections',
  'swarm-key': 'the handshake failed, probably over another swarm key, or one that only one side has',
  'other-peer': 'a node with another peer ID answers there; correct the /p2p/ part, or leave it out',
  'not-libp2p': "something that is no libp2p node answers there; give the node's listen port, not its HTTP port",
  undialable: 'this node has no transport for such an address, or its gater denies it',
  self: 'it leads to this node itself',
  twin: "another node with this node's identity answers there",
  limited: 'it gives only a limited relay connection, which carries no records',
  'other-network': 'it answers, but has another network name, or is only a client',
  'no-server': 'it answers, but is a client for now, and holds no replicas',
  'no-member': "it answers, but shows no valid certificate of this node's authority, or has been expelled",
  'members-only': 'its network is for members only, and does not take this node for one'
}

export function describeEntrance ({ address, isUp, failure }: Report): BootstrapStatus {
  if (failure == null) return { address, state: isUp ? 'up' : 'dialling' }
  return { address, state: 'failed', failure: { code: failure, message: BOOTSTRAP_FAILURES[failure] } }
}
