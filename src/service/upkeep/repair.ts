import { cacheOf } from '../../common/cache.js'
import { elapsedMs } from '../../common/clock.js'
import { SERVICE } from '../../common/defaults.js'
import { Routine } from '../../common/tasks.js'
import { ZoneMap, joinZones } from '../../common/zone-map.js'
import { nameOfZone } from '../../common/zone.js'
import { isAway } from '../../network/peers/absence.js'
import { peersAt, piecesOf, zonesByPeer } from '../owners/pieces.js'
import { exchangeWith, restWhileFullMs } from './zone-exchange.js'
import type { Difference, ZoneExchange, ZoneExchangeParts } from './zone-exchange.js'
import type { Zone } from '../../common/zone.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Canvass } from '../owners/canvass.js'
import type { Piece, PieceParts } from '../owners/pieces.js'
import type { Uses } from '../shared.js'

interface Parts
  extends Uses<'clock' | 'committer' | 'attendance' | 'offenders' | 'onError' | 'signal'>,
  PieceParts,
  ZoneExchangeParts {
  canvass: Canvass
}

/** What this node has in common with one neighbour. */
interface Share {
  /** As the rosters cut it. */
  parts: Zone[]
  /** Joined up, which makes far fewer, and leaves them the same when only other owners change. */
  zones: Zone[]
  name: string
}

// New owners catch up by themselves, so a starved network can do with fewer rounds.
const STRAINED_DELAY_MS = 10_000

/**
 * Compares this node's zones with the other replicas of each, and pulls what it lacks. Pulling from one neighbour
 * after another moves each record once, where pushing would move it once for every holder.
 */
export class Repair {
  private toMend = 0
  /** The zones in which each neighbour had records that this node had no room for. */
  private readonly unfit = new Map<Peer, Zone[]>()
  private readonly routine: Routine
  /** The zones last compared with each neighbour, so that a change in the network costs only those it touches. */
  private readonly compared = new Map<Peer, { name: string, at: number }>()
  private shares?: { pieces: readonly Piece[], byPeer: Map<Peer, Share> }
  /** The differences that a pull did nothing for, by neighbour and zone. */
  private readonly fruitless = cacheOf<string, { sums: string, at: number }>(4 * SERVICE.maxZones)

  constructor (private readonly parts: Parts) {
    this.routine = new Routine(parts.clock, SERVICE.repairIntervalMs / 3, async () => this.round(), parts.onError)
  }

  /** The zones that differ from a neighbour's, those that cannot be mended for lack of room included. */
  get backlog (): number {
    return this.toMend + new Set([...this.unfit.values()].flat().map(nameOfZone)).size
  }

  get zonesLackingRoom (): ZoneMap<boolean> {
    return [...this.unfit.values()].flat().reduce((map, zone) => map.with(zone, true), ZoneMap.of(false))
  }

  start (): void {
    const { book, channels: { strain }, seats } = this.parts
    const runSoon = (): void => this.routine.soon(strain.isWidespread ? STRAINED_DELAY_MS : SERVICE.repairDelayMs)
    seats.listeners.add(runSoon)
    book.listeners.add(peer => {
      this.compared.delete(peer)
      runSoon()
    })
    this.routine.start(SERVICE.repairDelayMs)
  }

  async stop (): Promise<void> {
    await this.routine.stop()
  }

  private async round (): Promise<void> {
    const { clock, attendance, store } = this.parts
    // Until then it knows too few peers to tell which zones are its own.
    await attendance.joining
    const shared = this.sharedZones()
    for (const byPeer of [this.compared, this.unfit]) {
      for (const peer of byPeer.keys()) {
        if (!shared.has(peer)) byPeer.delete(peer)
      }
    }
    for (const [peer, share] of shared) {
      const last = this.compared.get(peer)
      const intervalMs = this.unfit.has(peer) && store.isFull() ? restWhileFullMs(store) : SERVICE.repairIntervalMs
      const wasJustCompared = last?.name === share.name && elapsedMs(clock, last.at) < intervalMs
      if (isAway(peer) || wasJustCompared) continue
      this.compared.set(peer, { name: share.name, at: clock.now() })
      await this.takeTurn(peer, share)
    }
  }

  /** For each other owner, planned or on the roster, the zones that it shares. One that is still being copied waits. */
  private sharedZones (): Map<Peer, Share> {
    const { book, seats } = this.parts
    const pieces = piecesOf(this.parts)
    if (this.shares?.pieces === pieces) return this.shares.byPeer
    const copied = pieces.filter(({ seat }) => seats.isReady(seat) || seat.lacksRoom)
    const byPeer = new Map<Peer, Share>()
    for (const [peer, parts] of zonesByPeer(copied, piece => peersAt(seats, piece))) {
      if (peer === book.self) continue
      const zones = joinZones(parts)
      byPeer.set(peer, { parts, zones, name: zones.map(nameOfZone).join() })
    }
    this.shares = { pieces, byPeer }
    return byPeer
  }

  private async takeTurn (peer: Peer, { parts, zones }: Share): Promise<void> {
    const { canvass, log, offenders, seats, signal: stopped } = this.parts
    try {
      await exchangeWith(this.parts, peer, { givesWay: true }, async exchange => {
        const differences = await exchange.differences(zones)
        const hasOneMissedChange = exchange.terms != null && exchange.terms !== seats.sumOfTerms(zones)
        if (hasOneMissedChange) await canvass.ask(new Map([[peer, zones]]))
        await this.mendAll(exchange, await exchange.lastingOf(differences))
        const unfit = parts.filter(zone => exchange.lacksRoomIn(zone))
        if (unfit.length > 0) this.unfit.set(peer, unfit)
        else this.unfit.delete(peer)
      })
    } catch (error) {
      stopped.throwIfAborted()
      offenders.blame(peer, error)
      log('repair with %p ended early - %e', peer.id, error)
    } finally {
      this.toMend = 0
    }
  }

  private async mendAll (exchange: ZoneExchange, differences: Difference[]): Promise<void> {
    this.toMend += differences.length
    for (const difference of differences) {
      exchange.signal.throwIfAborted()
      await this.mend(exchange, difference)
      this.toMend = Math.max(0, this.toMend - 1)
    }
  }

  private async mend (exchange: ZoneExchange, difference: Difference): Promise<void> {
    const { clock, committer, digests } = this.parts
    const { zone, sum, theirs } = difference
    const { peer, signal } = exchange
    const name = `${peer.position}/${nameOfZone(zone)}`
    const sums = `${sum}/${theirs}`
    const tried = this.fruitless.get(name)
    if (tried?.sums === sums && elapsedMs(clock, tried.at) <= SERVICE.fruitlessPullMs) return

    await exchange.mend(difference, async parts => this.mendAll(exchange, await exchange.lastingOf(parts)))

    // With a full store or a failing disk, the same pull may yet work.
    if (exchange.lacksRoomIn(zone) || exchange.hasPutOff) return
    const [after] = await digests.of([zone], signal)
    if (after.sum === sum && committer.isWritable) this.fruitless.set(name, { sums, at: clock.now() })
  }
}
