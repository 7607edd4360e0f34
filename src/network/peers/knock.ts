import { CONNECTIONS } from '../../common/defaults.js'
import { pause } from '../../common/tasks.js'
import { isPortClosed, isUnsupportedProtocol } from '../libp2p/transport.js'
import type { Peer } from './peer-book.js'
import type { OutboundStream } from '../libp2p/transport.js'
import type { Uses } from '../shared.js'

type Parts = Uses<'clock' | 'random' | 'transport'>

/**
 * Opens a stream. A peer that was short of connections may be full for a moment, so if it turns the dial away, it is
 * dialled again until `signal` aborts.
 */
export async function knock (parts: Parts, peer: Peer, signal: AbortSignal): Promise<OutboundStream> {
  const mayBeFull = (error: unknown): boolean => peer.isResting && !isPortClosed(error) && !isUnsupportedProtocol(error)
  return insist(parts, async () => parts.transport.openStream(peer.id, peer.addresses, signal), mayBeFull, signal)
}

export async function insist<T> (
  { clock, random }: Parts,
  dial: () => Promise<T>,
  isWorthRetrying: (error: unknown) => boolean,
  signal: AbortSignal
): Promise<T> {
  for (;;) {
    try {
      return await dial()
    } catch (error) {
      if (signal.aborted || !isWorthRetrying(error)) throw error
    }
    // At random, or those that were turned away together would return together.
    await pause(clock, CONNECTIONS.retryMs * (0.5 + random.fraction()), signal)
  }
}
