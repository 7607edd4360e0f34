// Builds the parts of the service, each after those that it uses.
import { Adoption } from './members/adoption.js'
import { MemberFile } from './members/member-file.js'
import { Withdrawal } from './members/withdrawal.js'
import { Names } from './names.js'
import { Canvass } from './owners/canvass.js'
import { CatchUp } from './owners/catch-up.js'
import { Forgotten } from './owners/forgotten.js'
import { Hearsay } from './owners/hearsay.js'
import { Retirement } from './owners/retirement.js'
import { Seats } from './owners/seats.js'
import { OwnStandings } from './owners/standings.js'
import { Succession } from './owners/succession.js'
import { Tenure } from './owners/tenure.js'
import { WarmUp } from './owners/warm-up.js'
import { ChainReader } from './read/chain-reader.js'
import { Coalescer } from './read/coalescer.js'
import { LocalReader } from './read/local-reader.js'
import { OtherStores } from './read/other-stores.js'
import { Reader } from './read/reader.js'
import { canvassHandler } from './replica/canvass.js'
import { compareHandler } from './replica/compare.js'
import { fetchHandler } from './replica/fetch.js'
import { historyHandler } from './replica/history.js'
import { Intake } from './replica/intake.js'
import { offerHandler } from './replica/offer.js'
import { pullHandler } from './replica/pull.js'
import { releaseHandler } from './replica/release.js'
import { Reservations } from './replica/reservations.js'
import { reserveHandler } from './replica/reserve.js'
import { storeHandler } from './replica/store.js'
import { unwatchHandler } from './replica/unwatch.js'
import { voteHandler } from './replica/vote.js'
import { watchHandler } from './replica/watch.js'
import { Checkpoint } from './revoke/checkpoint.js'
import { Revocations } from './revoke/revocations.js'
import { CopyQueue } from './upkeep/copy-queue.js'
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
  names: Names
  publisher: Publisher
  ownRecords: OwnRecords
  keepAlive: KeepAlive
  keepAlivePlans: KeepAlivePlans

  reader: Reader
  localReader: LocalReader
  chainReader: ChainReader
  coalescer: Coalescer
  revocations: Revocations

  feeds: Feeds
  pins: Pins

  copyQueue: CopyQueue
  repair: Repair
  handOff: HandOff
  republisher: Republisher
  knownPeers: KnownPeers

  seats: Seats
  canvass: Canvass
  warmUp: WarmUp
  succession: Succession
  catchUp: CatchUp
  forgotten: Forgotten
  hearsay: Hearsay
  retirement: Retirement
  tenure: Tenure

  memberFile: MemberFile
  adoption: Adoption
  withdrawal: Withdrawal
}

export function buildParts (basics: Shared, dispatcher: Dispatcher, settings: Settings): Jobs {
  const { drandUrl, network, stores } = settings
  // Nearly every part asks these two, and they in turn read the network.
  const readerOf = (): Reader => reader
  const revocations = new Revocations({ ...basics, readerOf })
  const shared = { ...basics, revocations, checkpoint: new Checkpoint({ ...basics, readerOf, revocations }) }
  const seats = new Seats(shared, network)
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
  dispatcher.handle('compare', compareHandler({ ...shared, seats }))
  dispatcher.handle('pull', pullHandler(shared))
  dispatcher.handle('offer', offerHandler(shared))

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

  const canvass = new Canvass({ ...shared, seats })
  const owning = { ...shared, canvass, chainReader, intake, seats }
  const localReader = new LocalReader({ ...shared, ownRecords })
  const catchUp = new CatchUp(owning)
  const handOff = new HandOff({ ...shared, copyQueue, ownRecords, seats })
  const retirement = new Retirement(owning)
  dispatcher.standings = new OwnStandings(owning)
  dispatcher.handle('canvass', canvassHandler({ ...owning, catchUp }))
  dispatcher.handle('vote', voteHandler(owning))

  const memberFile = new MemberFile(shared, settings)

  return {
    names: new Names(shared),
    publisher,
    ownRecords,
    keepAlive: new KeepAlive({ ...shared, keepAlivePlans, publisher, reader }),
    keepAlivePlans,
    reader,
    localReader,
    chainReader,
    coalescer: new Coalescer(),
    revocations,
    feeds,
    pins: new Pins({ ...shared, feeds, localReader }),
    copyQueue,
    repair: new Repair(owning),
    handOff,
    republisher: new Republisher({ ...shared, copyQueue, ownRecords }),
    knownPeers: new KnownPeers(shared, network),
    seats,
    canvass,
    warmUp: new WarmUp(owning),
    succession: new Succession({ ...owning, catchUp }),
    catchUp,
    forgotten: new Forgotten(shared, network),
    hearsay: new Hearsay(owning),
    retirement,
    tenure: new Tenure({ ...owning, handOff, retirement }),
    memberFile,
    withdrawal: new Withdrawal(shared, network),
    adoption: new Adoption({ ...shared, memberFile, seats })
  }
}
