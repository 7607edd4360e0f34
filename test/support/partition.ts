import type { ConnectionGater, Libp2p } from '@libp2p/interface'

/**
 * Cuts one node off from all others. Start that node with `options`.
 *
 * A gate on new dials and a `hangUp` are not enough. libp2p asks `denyDialPeer` and `denyInboundConnection` once, at
 * the start, and `hangUp` closes only the connections that are complete, so one that is in its handshake escapes both.
 * Nodes dial unasked: the first of a network has the second dial it back just after that one has joined.
 */
export function partition () {
  let healed: AbortController | undefined
  const isCut = () => healed != null
  const connectionGater = {
    denyDialPeer: isCut,
    denyInboundConnection: isCut,
    denyInboundUpgradedConnection: isCut,
    denyOutboundUpgradedConnection: isCut
  } satisfies ConnectionGater

  return {
    options: { libp2p: { connectionGater } },

    /** From this call on, nothing passes between `node` and any other. */
    cut (node: Libp2p) {
      const error = new Error('The node is cut off')
      healed ??= new AbortController()
      // Even the last gate is awaited, so a connection may have passed it and not be listed yet.
      node.addEventListener('connection:open', ({ detail }) => detail.abort(error), { signal: healed.signal })
      for (const connection of node.getConnections()) connection.abort(error)
    },

    heal () {
      healed?.abort()
      healed = undefined
    }
  }
}
