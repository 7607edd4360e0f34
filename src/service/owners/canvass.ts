import { elapsedMs } from '../../common/clock.js'
import { NETWORK, SERVICE } from '../../common/defaults.js'
import { hasCode } from '../../common/errors.js'
import { ZoneMap } from '../../common/zone-map.js'
import { isAway, isLost } from '../../network/peers/absence.js'
import { enterContact } from '../../network/peers/contacts.js'
import { readChart } from '../../network/wire/chart.js'
import { writeRequest } from '../../network/wire/requests.js'
import { departuresOf, takeDepartures } from './departures.js'
import { EMPTY_SEAT, tooManyZones } from './seats.js'
import type { Seats } from './seats.js'
import type { Zone } from '../../common/zone.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Chart, Roster, Seat } from '../../network/wire/chart.js'
import type { RequestOf } from '../../network/wire/requests.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'bootstrap' | 'channels' | 'clock' | 'limits' | 'log' | 'offenders' | 'pings'> {
  seats: Seats
}

/** What one server has said of some zones. It was on that server's disk by then. */
export interface Report {
  seats: ZoneMap<Seat>
  disk: number
  /** `Channels.streamsLost` at the time. If that has grown since, the server may have restarted. */
  streamsLost: number
  /** The positions of the peers that are away for this node, and not for that one. */
  heard: string[]
  /** Most of its bootstrap addresses have never answered. */
  isBlind: boolean
}

export type Reports = Map<Peer, Report>

/** A server's answer to a ballot. */
export interface Vote extends Pick<Report, 'seats' | 'disk'> {
  granted: Set<Zone>
}

// Clocks tick at one rate, but the two nodes measured at moments a message apart.
const HEARING_SLACK_MS = 1_000

/** Whether the server was current under this roster, in all of the zone. */
export function isCurrentIn (report: Report | undefined, zone: Zone, roster: Roster): boolean {
  const isCurrent = (seat: Seat): boolean => seat.roster?.name === roster.name && seat.held === roster.term
  return report != null && report.seats.values(zone).every(isCurrent)
}

/** Whether the server has found its store too small for any part of the zone. */
export function lacksRoomIn (report: Report | undefined, zone: Zone): boolean {
  return report != null && report.seats.values(zone).some(({ lacksRoom }) => lacksRoom)
}

/** Asks servers about their seats, and for their votes. Each side learns the other's newer rosters by it. */
export class Canvass {
  constructor (private readonly parts: Parts) {}

  /** Those that fail to answer are left out. With `isWide`, each also names the servers that it knows there. */
  async ask (audience: Map<Peer, Zone[]>, { isWide = false } = {}): Promise<Reports> {
    const common = { departed: departuresOf(this.parts), away: this.absentees(), wide: isWide || undefined }
    return this.fromEach(audience, async (peer, zones) => {
      const { book, bootstrap, seats } = this.parts
      if (peer !== book.self) return this.reportOf(peer, zones, common)
      const own = mapOf(seats.chartOf(zones))
      await seats.saved()
      return { seats: own, disk: peer.disk ?? 0, streamsLost: 0, heard: [], isBlind: bootstrap.isMostlyUnmet }
    })
  }

  /** Each seat in a chart names the roster to be replaced, and in the second phase the proposal. */
  async vote (charts: Map<Peer, Chart>, ballot: number): Promise<Map<Peer, Vote>> {
    return this.fromEach(charts, async (peer, chart) => {
      const { book, channels, seats } = this.parts
      const zones = chart.map(([zone]) => zone)
      if (peer === book.self) {
        const granted = zones.filter((zone, index) => seats.vote(zone, chart[index][1], ballot))
        const own = mapOf(seats.chartOf(zones))
        await seats.saved()
        return { seats: own, disk: peer.disk ?? 0, granted: new Set(granted) }
      }
      const request = writeRequest('vote', { chart: seats.write(chart), ballot })
      const reply = await channels.whileUp(peer, async signal => channels.request(peer, request, signal))
      const granted = zones.filter((_, index) => reply.granted[index])
      return { seats: this.learnFrom(reply.chart, zones), disk: reply.disk, granted: new Set(granted) }
    })
  }

  private async fromEach<Asked, Answer> (
    audience: Map<Peer, Asked>,
    ask: (peer: Peer, asked: Asked) => Promise<Answer>
  ): Promise<Map<Peer, Answer>> {
    const { book, log, offenders } = this.parts
    const answers = new Map<Peer, Answer>()
    const reachable = [...audience].filter(([peer]) => peer === book.self || (!isAway(peer) && !peer.isReleased))
    await Promise.all(reachable.map(async ([peer, asked]) => {
      try {
        answers.set(peer, await ask(peer, asked))
      } catch (error) {
        if (hasCode(error, 'ERR_UNKNOWN_REQUEST')) book.update(peer, { isReleased: true })
        offenders.blame(peer, error)
        log.trace('%p said nothing of its seats - %e', peer.id, error)
      }
    }))
    return answers
  }

  private async reportOf (peer: Peer, zones: Zone[], common: Omit<RequestOf<'canvass'>, 'chart'>): Promise<Report> {
    const { book, channels, seats } = this.parts
    const request = writeRequest('canvass', { chart: seats.write(seats.chartOf(zones)), ...common })
    const reply = await channels.whileUp(peer, async signal => channels.request(peer, request, signal))
    const { disk, departed = [], heard = [], known = [], blind = false } = reply
    book.update(peer, { disk })
    takeDepartures(this.parts, departed)
    for (const contact of common.wide === true ? known : []) seats.miss(enterContact(contact, book))
    const streamsLost = channels.streamsLost(peer)
    return { seats: this.learnFrom(reply.chart, zones), disk, streamsLost, heard, isBlind: blind }
  }

  private learnFrom (chart: unknown[], asked: Zone[]): ZoneMap<Seat> {
    const theirs = mapOf(readChart(chart))
    for (const [zone, { roster }] of asked.flatMap(zone => theirs.entries(zone))) {
      if (roster != null) this.parts.seats.learn(zone, roster)
    }
    return theirs
  }

  private absentees (): RequestOf<'canvass'>['away'] {
    const { book, clock } = this.parts
    const away = book.known.filter(peer => peer.state === 'down' && peer.hasPlace && !isLost(peer))
    return away.slice(-NETWORK.rememberedDepartures).map(({ position, awaySince }) => (
      { position, agoMs: Math.max(0, elapsedMs(clock, awaySince) - HEARING_SLACK_MS) }
    ))
  }
}

function mapOf (chart: Chart): ZoneMap<Seat> {
  let map = ZoneMap.of<Seat>(EMPTY_SEAT)
  for (const [zone, seat] of chart) {
    map = map.with(zone, seat)
    // Zones that cross each other multiply.
    if (map.size > 4 * SERVICE.maxSeats) throw tooManyZones()
  }
  return map
}
