// A client of the store is ready as soon as one server has answered, which is before kad-dht has admitted that server
// to its table. A query at that moment would ask nobody, and end as if nothing were there.
import { companionsOf } from './companions.js'
import type { AbortOptions } from '@libp2p/interface'
import type { KadDHT, KadDHTComponents, SingleKadDHT } from '@libp2p/kad-dht'

type Query = (...args: unknown[]) => AsyncIterable<unknown>

const QUERIES = ['get', 'put', 'provide', 'findProviders', 'findPeer', 'getClosestPeers'] as const
const PATIENCE_MS = 3_000
const POLL_MS = 5

/** Has a client's queries wait for the first peer in the table, while it has a stream of `protocol` open to one. */
export function awaitFirstPeer (dht: KadDHT, components: KadDHTComponents, protocol: string): void {
  const hasServer = (): boolean => components.connectionManager.getConnections()
    .some(({ streams }) => streams.some(stream => stream.protocol === protocol))
  let hasGivenUp = false
  const isTooEarly = (): boolean =>
    !hasGivenUp && dht.getMode() === 'client' && (dht as SingleKadDHT).routingTable.size === 0 && hasServer()

  for (const name of QUERIES) {
    const query = (dht[name] as Query).bind(dht)
    async function* patientQuery (...args: unknown[]): AsyncIterable<unknown> {
      const { signal } = (args.at(-1) ?? {}) as AbortOptions
      companionsOf(components).identifyNow?.()
      for (let waitedMs = 0; isTooEarly() && signal?.aborted !== true; waitedMs += POLL_MS) {
        await new Promise(resolve => setTimeout(resolve, POLL_MS))
        hasGivenUp ||= waitedMs >= PATIENCE_MS
      }
      yield* query(...args)
    }
    Object.assign(dht, { [name]: patientQuery })
  }
}
