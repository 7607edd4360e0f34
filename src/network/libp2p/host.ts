import { systemRandomness } from '../../common/random.js'
import { findDht } from './kad-dht.js'
import { Libp2pTransport } from './libp2p-transport.js'
import type { NetworkComponents } from './libp2p-transport.js'
import type { Transport } from './transport.js'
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
  /** Called at each start, since a libp2p node may build its kad-dht after this service. */
  openTransport(): Transport
}

/** `dht` is the service key of the node's kad-dht. */
export function hostOf (components: DrsComponents, { network, dht = 'dht' }: { network: string, dht?: string }): Host {
  return {
    privateKey: components.privateKey,
    datastore: components.datastore,
    log: components.logger.forComponent('libp2p:drs'),
    metrics: components.metrics,
    random: systemRandomness,
    openTransport: () => new Libp2pTransport(components, findDht(components, dht), `/${network}/records/1.0.0`)
  }
}
