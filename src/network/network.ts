import { DEFAULT_REPLICAS } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import { Doorman } from './members/doorman.js'
import { Gate } from './members/gate.js'
import { Notices } from './members/notices.js'
import { Screening } from './members/screening.js'
import { Accord } from './peers/accord.js'
import { Bootstrap } from './peers/bootstrap.js'
import { Attendance } from './peers/attendance.js'
import { Offenders } from './peers/offenders.js'
import { Pauses } from './peers/pauses.js'
import { PeerBook } from './peers/peer-book.js'
import { PeerClocks } from './peers/peer-clocks.js'
import { Pings } from './peers/pings.js'
import { Pruner } from './peers/pruner.js'
import { Reachability } from './peers/reachability.js'
import { Role } from './peers/role.js'
import { RollCall } from './peers/roll-call.js'
import { Survey } from './peers/survey.js'
import { Twin } from './peers/twin.js'
import { Usage } from './peers/usage.js'
import { Guides } from './routing/guides.js'
import { Lookups } from './routing/lookups.js'
import { Owners } from './routing/owners.js'
import { Router } from './routing/router.js'
import { Channels } from './wire/channels.js'
import { Dispatcher } from './wire/dispatcher.js'
import { Server } from './wire/server.js'
import type { GateInit } from './members/gate.js'
import type { PeerName } from './peers/peer-book.js'
import type { Uses } from './shared.js'
import type { Multiaddr } from '@multiformats/multiaddr'

type Parts = Uses<'clock' | 'counters' | 'limits' | 'log' | 'pressure' | 'random' | 'signal' | 'transport'>

export interface NetworkInit {
  bootstrap: Multiaddr[]
  isClient: boolean
  /** Undefined to take the network's. */
  replicas?: number
  members: GateInit
  /** The libp2p node runs nothing but the store. */
  isDedicated: boolean
}

/** Wires the parts of the network layer together, for one run of the node. It knows nothing of what replicas store. */
export class Network {
  readonly book: PeerBook
  readonly offenders: Offenders
  readonly gate: Gate
  readonly channels: Channels
  readonly dispatcher: Dispatcher
  readonly pings: Pings
  readonly notices: Notices
  readonly screening: Screening
  readonly accord: Accord
  readonly pauses: Pauses
  readonly peerClocks: PeerClocks
  readonly twin: Twin
  readonly lookups: Lookups
  readonly attendance: Attendance
  readonly bootstrap: Bootstrap
  readonly role: Role
  readonly owners: Owners
  readonly router: Router
  private readonly server: Server
  private readonly pruner: Pruner
  private readonly doorman: Doorman

  constructor (given: Parts, private readonly init: NetworkInit) {
    const book = this.book = new PeerBook(given.transport.peerId, given.clock, init.replicas ?? DEFAULT_REPLICAS)
    const offenders = this.offenders = new Offenders({ ...given, book }, peer => this.shutOut(peer))
    const gate = this.gate = new Gate({ ...given, book, offenders }, init.members)
    const shared = { ...given, book, gate, offenders, usage: new Usage(given) }

    const channels = this.channels = new Channels(shared)
    const dispatcher = this.dispatcher = new Dispatcher(shared)
    const server = this.server = new Server({ ...shared, dispatcher })

    const pings = this.pings = new Pings({ ...shared, channels })
    const notices = this.notices = new Notices({ ...shared, channels, server })
    const screening = this.screening = new Screening({ ...shared, notices, pings })
    const doorman = this.doorman = new Doorman(shared, init.isDedicated)
    const accord = this.accord = new Accord({ ...shared, pings }, init.replicas)
    const pauses = this.pauses = new Pauses(given.clock)
    const peerClocks = this.peerClocks = new PeerClocks({ ...shared, pings })
    const twin = this.twin = new Twin({ ...shared, pings }, () => this.role.update())
    const reachability = new Reachability({ ...shared, channels })
    const bootstrap = this.bootstrap = new Bootstrap({ ...shared, pings, twin }, init.bootstrap)
    const role = this.role = new Role({ ...shared, pings, reachability, twin }, init.isClient)
    const guides = new Guides({ ...shared, pings, role })
    const lookups = this.lookups = new Lookups({ ...shared, channels, guides, pings })
    const attendance = this.attendance = new Attendance({
      ...shared,
      pings,
      accord,
      pauses,
      peerClocks,
      twin,
      guides,
      lookups,
      bootstrap,
      role,
      rollCall: new RollCall({ ...shared, pings }),
      survey: new Survey({ ...shared, pings }),
      rounds: gate.isOn ? [screening, doorman] : []
    })
    const owners = this.owners = new Owners(book)
    this.router = new Router({ ...shared, channels, dispatcher, lookups, attendance, owners, pings })
    this.pruner = new Pruner({ ...shared, channels })

    pings.listeners.add({ onHints: () => attendance.keepUpSoon() })
    channels.listeners.add({ onWantsPing: peer => void pings.ping(peer) })
    channels.listeners.add({ onWantsPing: peer => guides.orient(peer) })
    gate.expulsions.listeners.add(() => role.update())
    if (gate.isOn) channels.screen = screening
    dispatcher.handle('ping', (request, { peer }) => (gate.isOn ? screening : pings).answer(request, peer))
    dispatcher.handle('expulsions', async (request, caller) => notices.answer(request, caller))
    dispatcher.handle('reach', async (request, { peer }) => reachability.answer(request, peer))
  }

  async listen (): Promise<void> {
    this.pruner.start()
    if (this.gate.isOn) {
      this.screening.start()
      this.doorman.start()
    }
    if (!this.init.isClient) await this.server.start()
  }

  /** Call after aborting the signal. */
  async stop (): Promise<void> {
    this.doorman.stop()
    await Promise.all([this.channels.stop(), this.server.stop(), this.attendance.stop(), this.pruner.stop()])
  }

  private shutOut (offender: PeerName): void {
    const ban = new DrsError('ERR_UNREACHABLE', 'The peer is shut out for sending invalid data (maxOffences)')
    const peer = this.book.find(offender)
    this.server.drop(offender, ban)
    if (peer == null) return
    this.book.setState(peer, 'down')
    this.channels.drop(peer, ban)
  }
}
