import { CONNECTIONS } from '../../common/defaults.js'
import { pause } from '../../common/tasks.js'
import { isPortClosed, isUnsupportedProtocol } from '../libp2p/transport.js'
import type { Peer } from './peer-book.js'
import type { OutboundStream } from '../libp2p/transport.js'
import type { Uses } from '../shared.js'

/**
 * Opens a stream. A peer that was short of connections may be full for a moment, so if it turns the dial away, it is
 * dialled again until `signal` aborts.
 */
export async function knock (
  { clock, random, transport }: Uses<'clock' | 'random' | 'transport'>,
  peer: Peer,
  signal: AbortSignal
): Promise<OutboundStream> {
  for (;;) {
    try {
      return await transport.openStream(peer.id, peer.addresses, signal)
    } catch (error) {
      if (!peer.isResting || signal.aborted || isPortClosed(error) || isUnsupportedProtocol(error)) throw error
    }
    // At random, or those that were turned away together would return together.
    await pause(clock, CONNECTIONS.retryMs * (0.5 + random.fraction()), signal)
  }
}
