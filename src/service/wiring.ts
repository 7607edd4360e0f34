// Builds the parts of the service, each after those that it uses.
import { ChainReader } from './read/chain-reader.js'
import { Coalescer } from './read/coalescer.js'
import { LocalReader } from './read/local-reader.js'
import { OtherStores } from './read/other-stores.js'
import { Reader } from './read/reader.js'
import { compareHandler } from './replica/compare.js'
import { fetchHandler } from './replica/fetch.js'
import { historyHandler } from './replica/history.js'
import { Intake } from './replica/intake.js'
import { pullHandler } from './replica/pull.js'
import { releaseHandler } from './replica/release.js'
import { Reservations } from './replica/reservations.js'
import { reserveHandler } from './replica/reserve.js'
import { storeHandler } from './replica/store.js'
import { unwatchHandler } from './replica/unwatch.js'
import { watchHandler } from './replica/watch.js'
import { CopyQueue } from './upkeep/copy-queue.js'
import { Duties } from './upkeep/duties.js'
import { HandOff } from './upkeep/hand-off.js'
import { KnownPeers } from './upkeep/known-peers.js'
import { ReadRepair } from './upkeep/read-repair.js'
import { Repair } from './upkeep/repair.js'
import { Republisher } from './upkeep/republisher.js'
import { Feeds } from './watch/feeds.js'
import { Pins } from './watch/pins.js'
import { Subscriptions } from './watch/subscriptions.js'
import { KeepAlivePlans } from './write/keep-alive-plans.js'
import { KeepAlive } from './write/keep-alive.js'
import { OwnRecords } from './write/own-records.js'
import { Publisher } from './write/publisher.js'
import { Sender } from './write/sender.js'
import type { Settings } from './settings.js'
import type { Shared } from './shared.js'
import type { Dispatcher } from '../network/wire/dispatcher.js'

/** The parts that a call, a start or a stop goes to. */
export interface Jobs {
  publisher: Publisher
  ownRecords: OwnRecords
  keepAlive: KeepAlive
  keepAlivePlans: KeepAlivePlans

  reader: Reader
  localReader: LocalReader
  chainReader: ChainReader
  coalescer: Coalescer

  feeds: Feeds
  pins: Pins

  copyQueue: CopyQueue
  repair: Repair
  handOff: HandOff
  republisher: Republisher
  knownPeers: KnownPeers
}

export function buildParts (shared: Shared, dispatcher: Dispatcher, settings: Settings): Jobs {
  const { drandUrl, network, stores } = settings
  const intake = new Intake(shared)
  const reservations = new Reservations(shared.clock)
  const subscriptions = new Subscriptions(shared)
  dispatcher.handle('store', storeHandler({ ...shared, intake, reservations }))
  dispatcher.handle('fetch', fetchHandler(shared))
  dispatcher.handle('history', historyHandler(shared))
  dispatcher.handle('reserve', reserveHandler({ ...shared, reservations }))
  dispatcher.handle('release', releaseHandler(reservations))
  dispatcher.handle('watch', watchHandler(subscriptions))
  dispatcher.handle('unwatch', unwatchHandler(subscriptions))
  dispatcher.handle('compare', compareHandler(shared))
  dispatcher.handle('pull', pullHandler(shared))

  const sender = new Sender({ ...shared, intake })
  const ownRecords = new OwnRecords(shared)
  const copyQueue = new CopyQueue({ ...shared, sender })

  const otherStores = new OtherStores(shared, stores ?? [])
  const readRepair = new ReadRepair({ ...shared, copyQueue })
  const reader = new Reader({ ...shared, otherStores, readRepair })
  const chainReader = new ChainReader(shared)

  const keepAlivePlans = new KeepAlivePlans(shared)
  const publisher = new Publisher({ ...shared, drandUrl, keepAlivePlans, ownRecords, reader, reservations, sender })
  const feeds = new Feeds({ ...shared, reader })
  const duties = new Duties(shared.book, shared.replicas)

  return {
    publisher,
    ownRecords,
    keepAlive: new KeepAlive({ ...shared, keepAlivePlans, publisher, reader }),
    keepAlivePlans,
    reader,
    localReader: new LocalReader({ ...shared, ownRecords }),
    chainReader,
    coalescer: new Coalescer(),
    feeds,
    pins: new Pins({ ...shared, feeds }),
    copyQueue,
    repair: new Repair({ ...shared, chainReader, duties, intake }),
    handOff: new HandOff({ ...shared, copyQueue, duties, ownRecords }),
    republisher: new Republisher({ ...shared, copyQueue, ownRecords }),
    knownPeers: new KnownPeers(shared, network)
  }
}
