import { cacheOf } from '../../common/cache.js'
import { SERVICE } from '../../common/defaults.js'
import { headOf, inZone } from '../../common/zone.js'
import { isAway, isLost } from '../../network/peers/absence.js'
import { isMajority } from '../../network/routing/majority.js'
import { Flag, KEPT } from '../../store/layout.js'
import { exchangeWith } from '../upkeep/zone-exchange.js'
import { isCurrentIn } from './canvass.js'
import { Chore } from './chore.js'
import { serversAround } from './draft.js'
import { nameOfPiece, piecesOf, zonesByPeer } from './pieces.js'
import type { Canvass, Reports } from './canvass.js'
import type { ChoreParts, Task } from './chore.js'
import type { Zone } from '../../common/zone.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Member, Roster, Seat } from '../../network/wire/chart.js'
import type { Uses } from '../shared.js'
import type { ZoneExchangeParts } from '../upkeep/zone-exchange.js'

interface Parts extends Uses<'offenders'>, ChoreParts, ZoneExchangeParts {
  canvass: Canvass
}

interface Lag extends Task {
  roster: Roster
  /** An owner that has said that it is current, and so is all that is needed. */
  sponsor?: Peer
}

interface Haul {
  /** The peers of which this node now has everything that it asked for and has room for. */
  pulled: Set<Peer>
  unfit: Map<Peer, Zone[]>
}

// The node that led a change catches up first, and then each other owner needs only to compare with it.
const HEAD_START_MS = 1_000
const TURN_MS = 200

/** Makes this node current where it is on the roster, by pulling what it lacks from those who must have it all. */
export class CatchUp extends Chore<Lag> {
  /** By roster. This node stands for itself where it is to go first. */
  private readonly sponsors = cacheOf<string, Peer>(SERVICE.maxZones)

  constructor (private readonly parts: Parts) {
    super(parts)
  }

  /** This node has had a roster chosen, which nobody else knows yet. */
  lead (zone: Zone, roster: Roster): void {
    const { book, canvass, seats } = this.parts
    if (seats.isOwner(roster)) return this.follow(book.self, roster)
    void canvass.ask(new Map([...roster.owners, ...roster.sources].map(member => [seats.peerOf(member), [zone]])))
  }

  /** The peer says that it is current under the roster. */
  follow (peer: Peer, roster: Roster): void {
    this.sponsors.set(roster.name, peer)
    this.poke()
  }

  protected find (): Lag[] {
    const { book: { self }, seats } = this.parts
    const isLagging = (seat: Lag['seat']): boolean =>
      seats.isOwner(seat.roster) && seats.isReady(seat) && !seats.isCurrent(seat)
    return piecesOf(this.parts).filter(({ seat }) => isLagging(seat)).map(piece => {
      const roster = piece.seat.roster as Roster
      const named = this.sponsors.get(roster.name)
      const rank = roster.owners.filter(({ head }) => head < self.head).length
      const delayMs = named != null || !piece.seat.isChecked ? 0 : HEAD_START_MS + rank * TURN_MS
      const sponsor = named !== self && piece.seat.isChecked ? named : undefined
      const absences = seats.peersOf([...roster.owners, ...roster.sources]).map(isAway)
      return { name: nameOfPiece(piece, named?.head, absences), roster, sponsor, delayMs, ...piece }
    })
  }

  protected async work (due: Lag[]): Promise<void> {
    const { canvass, seats } = this.parts
    for (const { roster } of due) this.sponsors.delete(roster.name)
    // This is the fence: whoever answers has the new roster on disk, and acknowledges no more under the old one.
    const reports = await canvass.ask(zonesByPeer(due, lag => this.audienceFor(lag)))
    const wanted = new Map(due.map(lag => [lag, this.sourcesFor(lag, reports)]))
    const { pulled, unfit } = await this.pullFrom(zonesByPeer(due, lag => wanted.get(lag) ?? []), reports)

    const hasGivenAll = (peer: Peer, { zone }: Lag): boolean => pulled.has(peer) && !unfit.get(peer)?.includes(zone)
    const pulledFor = (lag: Lag): Set<Peer> => new Set(wanted.get(lag)?.filter(peer => hasGivenAll(peer, lag)))
    const caughtUp = due.filter(lag => this.isEnough(lag, reports, pulledFor(lag)))
    const unfitZones = new Set([...unfit.values()].flat())
    for (const { zone, roster } of due.filter(lag => unfitZones.has(lag.zone) && !caughtUp.includes(lag))) {
      seats.update(zone, seat => seat.roster?.name === roster.name ? { isWarm: false, lacksRoom: true } : undefined)
    }
    await this.adoptOwnRecords(caughtUp.filter(({ seat }) => seat.held === 0).map(({ zone }) => zone))
    for (const { zone, roster } of caughtUp) {
      const current = { held: roster.term, isChecked: true, isWarm: false, lacksRoom: false }
      seats.update(zone, seat => seat.roster?.name === roster.name ? current : undefined)
    }
    const news = caughtUp.filter(({ sponsor, seat, roster }) => sponsor == null && seat.held !== roster.term)
    void canvass.ask(zonesByPeer(news, ({ roster }) => seats.peersOf(roster.owners)))
  }

  private audienceFor ({ zone, seat, roster, sponsor, planned = [] }: Lag): Peer[] {
    const { book, owners, seats } = this.parts
    if (sponsor != null) return [sponsor]
    // After a restart, those who should own the zone know whether it has moved on.
    const audience = [...seats.peersOf(roster.owners), ...planned.length > 0 ? planned : owners.at(zone)]
    if (seat.held === roster.term) return audience
    const sources = seats.peersOf(roster.sources)
    for (const peer of sources) seats.miss(peer)
    // Released servers cast no votes, but the zone's records may be with them.
    const released = roster.sourceTerm === 0 ? serversAround(this.parts, zone, 2 * book.replicas) : []
    return [...audience, ...sources, ...released.filter(({ isReleased }) => isReleased)]
  }

  /** All who have taken the roster. More than are needed, since any of them may have a write that reached few. */
  private sourcesFor (lag: Lag, reports: Reports): Peer[] {
    const { zone, roster } = lag
    const hasRoster = (seat: Seat): boolean => seat.roster?.name === roster.name
    const isSource = (peer: Peer): boolean =>
      peer.isReleased ? !isAway(peer) : reports.get(peer)?.seats.values(zone).every(hasRoster) === true
    return [...new Set(this.audienceFor(lag))].filter(isSource)
  }

  private async pullFrom (sources: Map<Peer, Zone[]>, reports: Reports): Promise<Haul> {
    const { book, channels, log, offenders } = this.parts
    const pulled = new Set([book.self])
    const unfit = new Map<Peer, Zone[]>()
    await Promise.all([...sources].filter(([peer]) => peer !== book.self).map(async ([peer, zones]) => {
      try {
        await exchangeWith(this.parts, peer, { allowanceIn: () => 'needed' }, async exchange => {
          await exchange.pullAll(await exchange.differences(zones))
          unfit.set(peer, zones.filter(zone => exchange.lacksRoomIn(zone)))
        })
        if (peer.isReleased || channels.streamsLost(peer) === reports.get(peer)?.streamsLost) pulled.add(peer)
      } catch (error) {
        offenders.blame(peer, error)
        log('catching up with %p ended early - %e', peer.id, error)
      }
    }))
    return { pulled, unfit }
  }

  private isEnough (lag: Lag, reports: Reports, pulled: Set<Peer>): boolean {
    const { seats } = this.parts
    const { zone, seat, roster } = lag
    const hasGiven = (member: Member): boolean => {
      const peer = seats.peerOf(member)
      return pulled.has(peer) && reports.get(peer)?.disk === member.disk
    }
    const heldBy = (member: Member): number[] =>
      reports.get(seats.peerOf(member))?.seats.values(zone).map(({ held }) => held) ?? []

    // It was current before it restarted. It has now heard all who answer, and they are enough to serve with.
    if (seat.held === roster.term) return isMajority(roster.owners, hasGiven)
    const isCurrent = (member: Member): boolean => isCurrentIn(reports.get(seats.peerOf(member)), zone, roster)
    if (roster.owners.some(member => hasGiven(member) && isCurrent(member))) return true
    if (this.audienceFor(lag).some(peer => peer.isReleased && !isAway(peer) && !pulled.has(peer))) return false

    // Every write that was acknowledged under the last roster is on a majority of it.
    const wasCurrent = (member: Member): boolean => heldBy(member).every(held => held === roster.sourceTerm)
    const hasMajority = roster.sourceTerm > 0 && isMajority(roster.sources, one => hasGiven(one) && wasCurrent(one))
    return hasMajority || seats.peersOf(roster.sources).every(peer => pulled.has(peer) || isLost(peer))
  }

  /** What it had only as an author or for a pin was not pulled, and must now be kept as a replica's. */
  private async adoptOwnRecords (zones: Zone[]): Promise<void> {
    const { store } = this.parts
    for await (const entries of zones.length === 0 ? [] : store.entriesListed(KEPT, ...zones)) {
      const inZones = entries.filter(({ position }) => zones.some(zone => inZone(zone, headOf(position))))
      const unflagged = inZones.filter(({ flags }) => (flags & Flag.replica) === 0)
      await Promise.all(unflagged.map(async entry => store.setFlags(entry, Flag.replica)))
    }
  }
}
