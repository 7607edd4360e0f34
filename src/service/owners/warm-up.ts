import { randomIndex } from '../../common/random.js'
import { isAway } from '../../network/peers/absence.js'
import { UNFOUNDED } from '../../network/routing/stamp.js'
import { exchangeWith, restWhileFullMs } from '../upkeep/zone-exchange.js'
import { Chore } from './chore.js'
import { isMember, nameOfPiece, piecesOf, zonesByPeer } from './pieces.js'
import type { ChoreParts, Task } from './chore.js'
import type { Piece } from './pieces.js'
import type { Zone } from '../../common/zone.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Member } from '../../network/wire/chart.js'
import type { Allowance } from '../../store/quotas.js'
import type { Uses } from '../shared.js'
import type { ZoneExchangeParts } from '../upkeep/zone-exchange.js'

interface Parts extends Uses<'offenders' | 'repairs'>, ChoreParts, ZoneExchangeParts {}

// Time to learn the roster, and so who has the records.
const ROSTER_PATIENCE_MS = 500

/** Copies a zone that is new to this node from one of its owners, while they go on serving it. */
export class WarmUp extends Chore {
  constructor (private readonly parts: Parts) {
    super(parts)
  }

  protected find (): Task[] {
    const { book, seats, store } = this.parts
    const isCold = ({ seat, planned }: Piece): boolean =>
      (planned != null || seats.isOwner(seat.roster)) && !seats.isReady(seat)
    return piecesOf(this.parts).filter(isCold).map(piece => {
      if (piece.seat.lacksRoom && store.isFull(this.allowanceIn(piece.zone))) {
        const restMs = restWhileFullMs(store)
        return { ...piece, name: nameOfPiece(piece, 'full'), delayMs: restMs, restMs }
      }
      const isRosterExpected = piece.seat.roster == null && book.origin !== UNFOUNDED
      return { ...piece, name: nameOfPiece(piece), delayMs: isRosterExpected ? ROSTER_PATIENCE_MS : 0 }
    })
  }

  protected async work (due: Task[]): Promise<void> {
    const { book: { self }, seats } = this.parts
    const sources = zonesByPeer(due, piece => [this.sourceFor(piece) ?? self])
    await Promise.all([...sources].map(async ([peer, zones]) => {
      const { copied, unfit } = peer === self ? { copied: zones, unfit: [] } : await this.copy(peer, zones)
      for (const { zone, seat: before } of due.filter(({ zone }) => copied.includes(zone))) {
        const lacksRoom = unfit.includes(zone)
        seats.update(zone, ({ roster }) => {
          // What came from a mere neighbour does not count once the real owners are known.
          if (roster != null && before.roster == null) return undefined
          const isOutdated = lacksRoom && roster?.name !== before.roster?.name
          return isOutdated ? undefined : { isWarm: !lacksRoom, lacksRoom }
        })
      }
    }))
  }

  /** A newcomer that has no room is left off the roster. One that is on it is needed. */
  private readonly allowanceIn = (zone: Zone): Allowance => {
    const { seats } = this.parts
    return seats.isOwner(seats.map.at(zone.value).roster) ? 'needed' : 'copy'
  }

  /** At random, so that the load is shared and a source that fails is not the only one tried. */
  private sourceFor ({ seat: { roster }, planned = [] }: Piece): Peer | undefined {
    const { book, random, seats } = this.parts
    const canGive = (peer: Peer): boolean => peer !== book.self && !isAway(peer)
    const giversAmong = (members: Member[] = []): Peer[] => members.flatMap(member => {
      const peer = seats.peerOf(member)
      return isMember(peer, member) && canGive(peer) ? [peer] : []
    })
    const [owners, formerOwners] = [giversAmong(roster?.owners), giversAmong(roster?.sources)]
    // Those who have been owners for longer are surer to have everything.
    const choices = [owners.filter(peer => formerOwners.includes(peer)), owners, formerOwners, planned.filter(canGive)]
    const best = choices.find(peers => peers.length > 0)
    return best?.[randomIndex(random, best)]
  }

  /** Resolves with the zones in which this node now has what the peer had, and those where it had no room for all. */
  private async copy (peer: Peer, zones: Zone[]): Promise<{ copied: Zone[], unfit: Zone[] }> {
    const { log, offenders, repairs } = this.parts
    try {
      return await exchangeWith(this.parts, peer, { allowanceIn: this.allowanceIn }, async exchange => {
        const differences = await exchange.differences(zones)
        const isSame = (zone: Zone): boolean => !differences.some(difference => difference.zone === zone)
        if (!repairs) return { copied: zones.filter(isSame), unfit: [] }
        await exchange.pullAll(differences)
        return { copied: zones, unfit: zones.filter(zone => exchange.lacksRoomIn(zone)) }
      })
    } catch (error) {
      offenders.blame(peer, error)
      log('copying from %p ended early - %e', peer.id, error)
      return { copied: [], unfit: [] }
    }
  }
}
