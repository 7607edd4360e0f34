// A client of the store is ready as soon as one server has answered, which is before kad-dht has admitted any to its
// table. A query at that moment would ask nobody, and one that starts from a single server finds few others.
import { equalBytes } from '../../common/bytes.js'
import { systemClock } from '../../common/clock.js'
import { pause, unlessAborted, withTimeout } from '../../common/tasks.js'
import { companionsOf } from './companions.js'
import type { AbortOptions } from '@libp2p/interface'
import type { KadDHT, KadDHTComponents, SingleKadDHT } from '@libp2p/kad-dht'

type Query = (...args: unknown[]) => AsyncIterable<unknown>

const QUERIES = ['get', 'put', 'provide', 'findProviders', 'findPeer', 'getClosestPeers'] as const
const PATIENCE_MS = 3_000
const POLL_MS = 5

/** Fills a client's table before its first query that is made with a stream of `protocol` open to a server. */
export function fillTableOnFirstQuery (dht: KadDHT, components: KadDHTComponents, protocol: string): void {
  const ownKey = components.peerId.toMultihash().bytes
  const getClosestPeers = dht.getClosestPeers.bind(dht)
  const hasServer = (): boolean => components.connectionManager.getConnections()
    .some(({ streams }) => streams.some(stream => stream.protocol === protocol))
  const isOwnKey = (key: unknown): boolean => key instanceof Uint8Array && equalBytes(key, ownKey)
  let filling: Promise<void> | undefined

  const fill = async (firstKey: unknown): Promise<void> => {
    await withTimeout(systemClock, PATIENCE_MS, undefined, async signal => {
      while ((dht as SingleKadDHT).routingTable.size === 0 && hasServer()) await pause(systemClock, POLL_MS, signal)
      if (isOwnKey(firstKey)) return
      const events = getClosestPeers(ownKey, { signal })[Symbol.asyncIterator]()
      while ((await events.next()).done !== true) signal.throwIfAborted()
    }).catch(() => {})
  }

  for (const name of QUERIES) {
    const query = (dht[name] as Query).bind(dht)
    async function* patientQuery (...args: unknown[]): AsyncIterable<unknown> {
      const { signal } = (args.at(-1) ?? {}) as AbortOptions
      companionsOf(components).identifyNow?.()
      if (filling == null && dht.getMode() === 'client' && hasServer()) filling = fill(args[0])
      if (filling != null) await unlessAborted(filling, signal)
      yield* query(...args)
    }
    Object.assign(dht, { [name]: patientQuery })
  }
}
