import { setMaxListeners } from '@libp2p/interface'
import { DrsError } from '../common/errors.js'
import { Network } from '../network/network.js'
import { Offenders } from '../network/peers/offenders.js'
import { PeerBook } from '../network/peers/peer-book.js'
import { LocalStore } from '../store/local-store.js'
import { Copier } from './upkeep/copy-queue.js'
import { Duties } from './upkeep/duties.js'
import { HandOff } from './upkeep/hand-off.js'
import { fetchHandler } from './replica/fetch.js'
import { historyHandler } from './replica/history.js'
import { compareHandler, pullHandler } from './replica/pull.js'
import { releaseHandler, reserveHandler } from './replica/reserve.js'
import { storeHandler } from './replica/store.js'
import { Subscriptions } from './watch/subscriptions.js'
import { KeepAlive } from './write/keep-alive.js'
import { KnownPeers } from './upkeep/known-peers.js'
import { Pins } from './watch/pins.js'
import { Publisher } from './write/publisher.js'
import { Reader } from './read/reader.js'
import { Repair } from './upkeep/repair.js'
import { Republisher } from './upkeep/republisher.js'
import { Reservations } from './replica/reservations.js'
import { SharedReads } from './read/coalescer.js'
import { Trackers } from './watch/feeds.js'
import { Writer } from './write/own-records.js'
import type { Context } from './context.js'
import type { Counters } from './interface.js'
import type { Settings } from './settings.js'
import type { Dht, NetworkComponents } from '../network/context.js'
import type { ComponentLogger, Metrics, PrivateKey } from '@libp2p/interface'
import type { Datastore } from 'interface-datastore'

export interface DrsComponents extends NetworkComponents {
  privateKey: PrivateKey
  datastore: Datastore
  logger: ComponentLogger
  metrics?: Metrics
}

export function notStarted (): DrsError {
  return new DrsError('ERR_NOT_STARTED', 'The node is not running; start it first')
}

/** Wires the parts of the service together for one run, from start to stop. */
export class Runtime {
  readonly context: Context
  readonly offenders: Offenders
  readonly reader: Reader
  readonly writer: Writer
  readonly publisher: Publisher
  readonly keepAlive: KeepAlive
  readonly trackers: Trackers
  readonly pins: Pins
  readonly repair: Repair
  readonly sharedReads = new SharedReads()
  private readonly copier: Copier
  private readonly handOff: HandOff
  private readonly republisher: Republisher
  private readonly knownPeers: KnownPeers
  private readonly controller = new AbortController()

  constructor (private readonly components: DrsComponents, private readonly settings: Settings, dht: Dht) {
    const { clock, policy, replicas, timeoutMs, verifier, verifier: { limits } } = settings
    const { signal } = this.controller
    setMaxListeners(Infinity, signal)
    const log = components.logger.forComponent('libp2p:drs')
    const onError = (error: unknown): void => { if (!signal.aborted) log.error('background work failed - %e', error) }
    const counters: Counters = {
      gets: 0,
      puts: 0,
      lookups: 0,
      lookupRequests: 0,
      lookupHops: 0,
      requestsSent: 0,
      requestsServed: 0,
      bytesSent: 0,
      bytesReceived: 0,
      repairBytes: 0,
      recordsRepaired: 0,
      recordsChecked: 0,
      refusals: 0
    }
    const book = new PeerBook(components.peerId, clock)
    const offenders = this.offenders = new Offenders(limits, clock)
    const network = new Network(
      { components, dht, protocol: `/${settings.network}/records/1.0.0`, replicas, limits, clock, log, book, offenders, counters, signal },
      { bootstrap: settings.bootstrap, isClient: settings.client === true }
    )
    const store = new LocalStore(settings.datastore ?? components.datastore, verifier, clock, onError)
    const context = this.context = { store, network, verifier, policy, limits, replicas, repairs: settings.repair !== false, timeoutMs, clock, counters, log, signal, onError }

    const reservations = new Reservations(clock)
    const subscriptions = new Subscriptions(context)
    network.handlers
      .set('store', storeHandler(context, reservations))
      .set('fetch', fetchHandler(context))
      .set('history', historyHandler(context))
      .set('reserve', reserveHandler(context, reservations))
      .set('release', releaseHandler(reservations))
      .set('watch', subscriptions.watchHandler)
      .set('unwatch', subscriptions.unwatchHandler)
      .set('compare', compareHandler(context))
      .set('pull', pullHandler(context))

    const duties = new Duties(book, replicas)
    this.copier = new Copier(context)
    this.reader = new Reader(context, this.copier, settings.stores ?? [])
    this.writer = new Writer(context)
    this.publisher = new Publisher(context, this.writer, this.reader, reservations, settings.drandUrl)
    this.keepAlive = new KeepAlive(context, this.publisher, this.reader, this.keys)
    this.trackers = new Trackers(context, this.reader)
    this.pins = new Pins(context, this.trackers)
    this.repair = new Repair(context, duties)
    this.handOff = new HandOff(context, duties, this.copier)
    this.republisher = new Republisher(context, this.copier)
    this.knownPeers = new KnownPeers(context, settings.network)
  }

  readonly keys = async (): Promise<PrivateKey[]> => [this.components.privateKey, ...await this.settings.keys?.() ?? []]

  /** All that needs no other service. */
  async open (): Promise<void> {
    await this.context.store.open()
    await this.knownPeers.load()
    await this.keepAlive.load()
    await this.republisher.load()
    await this.context.network.listen()
  }

  /** All that does. It does not wait for peers. */
  async join (): Promise<void> {
    this.context.network.membership.start()
    if (this.context.repairs) {
      this.repair.start()
      this.handOff.start()
    }
    this.republisher.start()
    this.keepAlive.start()
    await this.pins.load()
  }

  async stop (): Promise<void> {
    const { network, store } = this.context
    this.controller.abort(notStarted())
    await Promise.all([network, this.trackers, this.keepAlive, this.repair, this.handOff, this.republisher, this.copier].map(async part => part.stop()))
    await this.knownPeers.stop()
    await store.close()
  }
}
