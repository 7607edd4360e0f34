import { SERVICE } from '../../common/defaults.js'
import { randomIndex } from '../../common/random.js'
import { withTimeout } from '../../common/tasks.js'
import { isAway } from '../../network/peers/absence.js'
import { UNFOUNDED } from '../../network/routing/stamp.js'
import { ZoneExchange } from '../upkeep/zone-exchange.js'
import { Chore } from './chore.js'
import { isMember, nameOfPiece, piecesOf, zonesByPeer } from './pieces.js'
import type { ChoreParts, Task } from './chore.js'
import type { Piece } from './pieces.js'
import type { Zone } from '../../common/zone.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Member } from '../../network/wire/chart.js'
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
    const { book, seats } = this.parts
    const isCold = ({ seat, planned }: Piece): boolean =>
      (planned != null || seats.isOwner(seat.roster)) && !seats.isReady(seat)
    return piecesOf(this.parts).filter(isCold).map(piece => {
      const isRosterExpected = piece.seat.roster == null && book.origin !== UNFOUNDED
      return { ...piece, name: nameOfPiece(piece), delayMs: isRosterExpected ? ROSTER_PATIENCE_MS : 0 }
    })
  }

  protected async work (due: Task[]): Promise<void> {
    const { book: { self }, seats } = this.parts
    const sources = zonesByPeer(due, piece => [this.sourceFor(piece) ?? self])
    await Promise.all([...sources].map(async ([peer, zones]) => {
      const copied = peer === self ? zones : await this.copy(peer, zones)
      for (const { zone, seat: before } of due.filter(({ zone }) => copied.includes(zone))) {
        // What came from a mere neighbour does not count once the real owners are known.
        seats.update(zone, ({ roster }) => roster != null && before.roster == null ? undefined : { isWarm: true })
      }
    }))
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

  /** Resolves with the zones in which this node now has what the peer had. */
  private async copy (peer: Peer, zones: Zone[]): Promise<Zone[]> {
    const { channels, clock, log, offenders, repairs } = this.parts
    try {
      return await channels.whileUp(peer, async up => withTimeout(clock, SERVICE.repairTurnMs, up, async signal => {
        const exchange = new ZoneExchange(this.parts, peer, signal)
        const differences = await exchange.differences(zones)
        if (!repairs) return zones.filter(zone => !differences.some(difference => difference.zone === zone))
        await exchange.pullAll(differences)
        return zones
      }))
    } catch (error) {
      offenders.blame(peer, error)
      log('copying from %p ended early - %e', peer.id, error)
      return []
    }
  }
}
