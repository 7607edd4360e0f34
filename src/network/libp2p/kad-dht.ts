// Finds the node's kad-dht, and reads its lookups.
import { DrsError, quote } from '../../common/errors.js'
import { serviceIn } from './internals.js'
import type { LookupEvent } from './transport.js'
import type { KadDHT } from '@libp2p/kad-dht'

export type Dht = Pick<KadDHT, 'getClosestPeers' | 'getMode'>

export const dhtProtocolOf = (network: string): string => `/${network}/kad/1.0.0`

export function findDht (components: object, serviceKey: string): Dht {
  const dht = serviceIn(components, serviceKey) as Partial<Dht> | undefined
  if (typeof dht?.getClosestPeers !== 'function' || typeof dht.getMode !== 'function') {
    const fault = `The node has no kad-dht under the service key ${quote(serviceKey)}`
    throw new DrsError('ERR_INVALID_ARGUMENT', `${fault}; give its key as drs({ dht })`)
  }
  return dht as Dht
}

/** kad-dht names its final peers only once every path has ended, so each answer is passed on as it comes. */
export async function* lookUpIn (dht: Dht, key: Uint8Array, signal: AbortSignal): AsyncGenerator<LookupEvent> {
  for await (const event of dht.getClosestPeers(key, { signal })) {
    if (event.name === 'SEND_QUERY') yield { type: 'asked' }
    else if (event.name === 'PEER_RESPONSE') yield { type: 'answered', from: event.from, closer: event.closer }
    else if (event.name === 'QUERY_ERROR') yield { type: 'failed', from: event.from }
  }
}
