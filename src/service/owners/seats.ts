import { SERVICE } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { ZoneMap } from '../../common/zone-map.js'
import { contactOf, enterContact } from '../../network/peers/contacts.js'
import { oldestOrigin } from '../../network/peers/peer-book.js'
import { compareStamps } from '../../network/routing/stamp.js'
import { writeChart } from '../../network/wire/chart.js'
import { SeatFile } from './seat-file.js'
import type { Contents } from './seat-file.js'
import type { Zone } from '../../common/zone.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Chart, Member, Roster, Seat } from '../../network/wire/chart.js'
import type { Uses } from '../shared.js'

export interface OwnSeat extends Seat {
  /** False from a restart until the zone has been compared, since the disk may be an old backup. */
  isChecked: boolean
}

type Parts = Uses<'book' | 'clock' | 'onError' | 'pings' | 'random' | 'store'>

export const EMPTY_SEAT: OwnSeat = {
  roster: undefined,
  held: 0,
  isWarm: false,
  lacksRoom: false,
  promised: 0,
  accepted: undefined,
  isChecked: true
}

// Far beyond any clock, and it grows with time, so that no peer can name a term that nothing could follow.
const TERM_MARGIN = 2 ** 50

export function tooManyZones (): DrsError {
  return new DrsError('ERR_BUSY', `A node keeps track of at most ${SERVICE.maxSeats} zones`)
}

function isSameOnDisk (a: Seat, b: Seat): boolean {
  const isSameVote = a.promised === b.promised && a.accepted?.ballot === b.accepted?.ballot
  return a.roster?.name === b.roster?.name && a.held === b.held && isSameVote
}

const isSame = (a: OwnSeat, b: OwnSeat): boolean =>
  isSameOnDisk(a, b) && a.isWarm === b.isWarm && a.lacksRoom === b.lacksRoom && a.isChecked === b.isChecked

const outranks = (a: Roster, b: Roster | undefined): boolean =>
  b == null || (compareStamps(a, b) || Number(a.name > b.name)) > 0

/** This node's seat in each zone: the roster that it knows, whether it is current there, and how it has voted. */
export class Seats {
  map = ZoneMap.of(EMPTY_SEAT, isSame)
  /** The store is from the release, and is current for the zones that it owns until they all have rosters. */
  isInherited = false
  readonly listeners = new Set<() => void>()
  private readonly file: SeatFile

  constructor (private readonly parts: Parts, network: string) {
    const contents = (): Contents => ({ inherited: this.isInherited, chart: this.write(this.map.entries()) })
    this.file = new SeatFile(parts, network, contents)
  }

  async load (): Promise<void> {
    const { book, onError } = this.parts
    const { disk, isInherited, chart } = await this.file.load()
    book.self.disk = disk
    this.isInherited = isInherited
    this.giveUpFormerIdentities(chart)
    for (const [zone, seat] of chart) {
      this.map = this.map.with(zone, { ...seat, isWarm: false, lacksRoom: false, isChecked: false })
      if (seat.roster != null) this.enterMembers(seat.roster, this.holds(seat))
    }
    this.noteOrigin()
    await this.saved().catch(onError)
  }

  /** Resolves once every change so far is on disk. */
  async saved (): Promise<void> {
    return this.file.flush()
  }

  isOwner (roster: Roster | undefined): boolean {
    const { position, disk } = this.parts.book.self
    return roster != null && roster.owners.some(member => member.position === position && member.disk === disk)
  }

  isCurrent ({ roster, held, isChecked }: OwnSeat): boolean {
    return held === roster?.term && isChecked
  }

  /** Whether this node must keep the zone's records: as an owner, or until its successors are current. */
  holds ({ roster, held }: Seat): boolean {
    return held > 0 || this.isOwner(roster)
  }

  /** Whether it has nearly all of the zone's records. */
  isReady (seat: Seat): boolean {
    return !seat.lacksRoom && (seat.isWarm || (seat.held > 0 && this.isOwner(seat.roster)))
  }

  peerOf (member: Member): Peer {
    const { book } = this.parts
    return book.find(member) ?? enterContact(member.contact, book)
  }

  peersOf (members: Member[] = []): Peer[] {
    return members.map(member => this.peerOf(member))
  }

  /** Has the book miss a peer that is needed, and time its absence. */
  miss (peer: Peer, changes: Partial<Peer> = {}): void {
    const { book } = this.parts
    if (peer !== book.self && !book.isGone(peer)) book.update(peer, { isKnown: true, ...changes })
  }

  /** `change` gives what is new about each seat in the zone, if anything. */
  update (zone: Zone, change: (seat: OwnSeat) => Partial<OwnSeat> | undefined): void {
    let [needsSaving, isNews] = [false, false]
    const map = this.map.changed(zone, seat => {
      const changes = change(seat)
      if (changes == null) return seat
      const { roster, held, isWarm, lacksRoom, promised, accepted, isChecked } = { ...seat, ...changes }
      const next = { roster, held, isWarm, lacksRoom, promised, accepted, isChecked }
      needsSaving ||= !isSameOnDisk(seat, next)
      isNews ||= !('promised' in changes) || 'roster' in changes
      return next
    })
    if (map === this.map) return
    if (map.size > SERVICE.maxSeats) throw tooManyZones()
    this.map = map
    if (needsSaving) this.file.noteChange()
    // A vote alone gives nobody anything to do.
    if (isNews) this.listeners.forEach(listener => listener())
  }

  /** Takes a roster wherever it is newer than the one known. From that moment the old one gets no more answers here. */
  learn (zone: Zone, roster: Roster): void {
    const isNews = this.map.values(zone).some(seat => outranks(roster, seat.roster))
    if (!isNews || !this.isPlausible(roster.term)) return
    this.enterMembers(roster, true)
    this.update(zone, seat => {
      if (!outranks(roster, seat.roster)) return undefined
      // What was copied before any roster was known may have come from a server that had nothing.
      const isWarm = seat.isWarm && (seat.roster != null || this.isOwner(roster))
      // An owner may use more room than a newcomer, so it tries again.
      const lacksRoom = seat.lacksRoom && !this.isOwner(roster)
      return { roster, isWarm, lacksRoom, promised: 0, accepted: undefined }
    })
    this.noteOrigin()
  }

  /**
   * This node's part in single-decree Paxos, on the roster that is to follow `asked.roster`. It promises to follow the
   * ballot, or with `asked.accepted` it accepts that proposal.
   */
  vote (zone: Zone, asked: Pick<Seat, 'roster' | 'accepted'>, ballot: number): boolean {
    const proposed = asked.accepted?.roster
    const lowestBallotAt = ({ promised }: Seat): number => proposed == null ? promised + 1 : promised
    const isOpen = (seat: Seat): boolean => seat.roster?.name === asked.roster?.name && ballot >= lowestBallotAt(seat)
    const isSound = this.isPlausible(ballot) && (proposed == null || proposed.term <= ballot)
    if (!isSound || !this.map.values(zone).every(isOpen)) return false
    this.update(zone, ({ accepted }) => (
      { promised: ballot, accepted: proposed == null ? accepted : { ballot, roster: proposed } }
    ))
    return true
  }

  endInheritance (): void {
    if (!this.isInherited) return
    this.isInherited = false
    this.file.noteChange()
  }

  /** The seats in these zones, as others are told of them. */
  chartOf (zones: Zone[]): Chart {
    const chart: Chart = []
    for (const asked of zones) {
      for (const [zone, seat] of this.map.entries(asked)) {
        const { roster, held, lacksRoom, promised, accepted, isChecked } = seat
        const isUnchecked = held === roster?.term && !isChecked
        const isWarm = this.isReady(seat)
        chart.push([zone, { roster, held: isUnchecked ? 0 : held, isWarm, lacksRoom, promised, accepted }])
      }
      if (chart.length > SERVICE.maxSeats) throw tooManyZones()
    }
    return chart
  }

  /** Equal on two nodes that know the same rosters there, however each has cut the zones. */
  sumOfTerms (zones: Zone[]): number {
    const terms = new Set(this.chartOf(zones).map(([, { roster }]) => roster?.term ?? 0))
    return [...terms].reduce((sum, term) => (sum + term % 2 ** 32) % 2 ** 32, 0)
  }

  /** In its form on the wire. */
  write (chart: Chart): unknown[] {
    const { book } = this.parts
    return writeChart(chart, member => {
      const peer = book.find(member)
      return peer == null ? [member.contact[0], []] : contactOf(peer)
    })
  }

  private isPlausible (term: number): boolean {
    return term <= TERM_MARGIN + this.parts.clock.now()
  }

  /** A store that is opened under a new identity would otherwise wait for its former self to return. */
  private giveUpFormerIdentities (chart: Chart): void {
    const { book } = this.parts
    const members = chart.flatMap(([, { roster }]) => roster == null ? [] : [...roster.owners, ...roster.sources])
    for (const member of members) {
      if (member.disk === book.self.disk) book.noteDeparture(member)
    }
  }

  private enterMembers ({ owners, sources }: Roster, areOwnersMissed: boolean): void {
    const { book } = this.parts
    for (const member of [...owners, ...sources]) {
      const peer = book.find(member)
      const hasLeft = book.isGone(member)
      if (!hasLeft && (peer == null || peer.addresses.length === 0)) enterContact(member.contact, book)
    }
    for (const member of areOwnersMissed ? owners : []) this.miss(this.peerOf(member), { hasPlace: true })
  }

  private noteOrigin (): void {
    const { book, pings } = this.parts
    const origin = oldestOrigin(this.map.values().map(({ roster }) => roster).filter(roster => roster != null))
    if (origin === book.self.origin) return
    book.update(book.self, { origin })
    if (book.isServer) void pings.tellConnected()
  }
}
