import { systemRandomness } from '../../common/random.js'
import { companionsOf } from './companions.js'
import { hasPreSharedKey, isInMemory } from './internals.js'
import { findDht } from './kad-dht.js'
import { Libp2pTransport } from './libp2p-transport.js'
import type { NetworkComponents } from './libp2p-transport.js'
import type { Transport } from './transport.js'
import type { Clock } from '../../common/clock.js'
import type { Randomness } from '../../common/random.js'
import type { ComponentLogger, Logger, Metrics, PrivateKey } from '@libp2p/interface'
import type { Datastore } from 'interface-datastore'

export interface DrsComponents extends NetworkComponents {
  privateKey: PrivateKey
  datastore: Datastore
  logger: ComponentLogger
  metrics?: Metrics
}

/** The node that the service runs in. */
export interface Host {
  privateKey: PrivateKey
  datastore: Datastore
  log: Logger
  metrics?: Metrics
  random: Randomness
  /** Its records or its identity end with its process, so it leaves when it stops. */
  isTransient: boolean
  /** It runs nothing but the store. */
  isDedicated?: boolean
  /** Only peers that have its pre-shared key can connect. */
  isPrivate?: boolean
  /** Called at each start, since a libp2p node may build its kad-dht after this service. */
  openTransport(): Transport
}

interface HostOptions {
  network: string
  clock: Clock
  client?: boolean
  /** The service key of the node's kad-dht. */
  dht?: string
  /** Where records are kept, if not in the node's own datastore. */
  datastore?: Datastore
}

export const protocolOf = (network: string): string => `/${network}/records/1.0.0`

export function hostOf (components: DrsComponents, options: HostOptions): Host {
  const { network, clock, client, dht = 'dht', datastore } = options
  companionsOf(components).isClient = client
  return {
    privateKey: components.privateKey,
    datastore: components.datastore,
    log: components.logger.forComponent('libp2p:drs'),
    metrics: components.metrics,
    random: systemRandomness,
    isTransient: isInMemory(datastore ?? components.datastore),
    isPrivate: hasPreSharedKey(components),
    openTransport: () => new Libp2pTransport(components, findDht(components, dht), protocolOf(network), clock)
  }
}
