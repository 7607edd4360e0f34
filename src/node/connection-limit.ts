import { CONNECTIONS } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { withInherited } from '../common/inherited-options.js'
import type { NodeOptions } from './options.js'
import type { Libp2pOptions } from 'libp2p'

// libp2p's defaults turn away a testnet, or the nodes behind one address, when they start together.
const READY_MADE = {
  inboundConnectionThreshold: 256,
  maxIncomingPendingConnections: 256,
  maxConnections: CONNECTIONS.defaultLimit,
  reconnectRetries: 0
}

/** The options of libp2p's connection manager: the app's own or ours, with `maxConnections` if that is given. */
export function connectionManagerOf ({ libp2p, maxConnections }: NodeOptions): Libp2pOptions['connectionManager'] {
  const own = libp2p?.connectionManager
  if (maxConnections === undefined) return own ?? READY_MADE
  if (!Number.isSafeInteger(maxConnections) || maxConnections < CONNECTIONS.leastLimit) {
    const wanted = `a whole number of at least ${CONNECTIONS.leastLimit}`
    throw new DrsError('ERR_INVALID_ARGUMENT', `Set maxConnections to ${wanted}`)
  }
  if ((own?.maxConnections ?? maxConnections) !== maxConnections) {
    const fault = 'maxConnections and libp2p.connectionManager.maxConnections differ'
    throw new DrsError('ERR_INVALID_ARGUMENT', `${fault}; give only one of them`)
  }
  return { ...withInherited(own ?? READY_MADE), maxConnections }
}
