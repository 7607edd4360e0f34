import { ZoneMap } from '../../common/zone-map.js'
import { isAway, isOverdue } from '../peers/absence.js'
import { dutiesOf, firstPointOf, nearest, sharedBits } from './keyspace.js'
import { majorityOf } from './majority.js'
import type { Point } from './keyspace.js'
import type { Zone } from '../../common/zone.js'
import type { Peer, PeerBook } from '../peers/peer-book.js'

/** For each zone that this node should own, all who should. */
export type Plan = ZoneMap<Peer[] | undefined>

interface View {
  version: number
  /** The servers that have a place. */
  placed: Peer[]
  /** Those of them that keep it even in a zone at risk. */
  firm: Peer[]
  plan?: Plan
}

/** Whether the owners that are away have used up half of what the zone's majority can spare. One alone never has. */
function isAtRisk (owners: Peer[]): boolean {
  const spare = owners.length - majorityOf(owners)
  return owners.filter(({ absence }) => absence === 'lasting').length >= Math.max(2, spare / 2)
}

/** Who should own each key, by this node's book: its nearest servers, counting those that are only away. */
export class Owners {
  private view?: View

  constructor (private readonly book: PeerBook) {}

  /** Nearest first. */
  of (point: Point): Peer[] {
    const { placed, firm } = this.currentView()
    const owners = nearest(point, placed, this.book.replicas)
    return isAtRisk(owners) ? nearest(point, firm, this.book.replicas) : owners
  }

  /** Those of the zone's first key, for a zone that is thought to have one set of owners. */
  at (zone: Zone): Peer[] {
    return this.of(firstPointOf(zone))
  }

  /** False if the peer lies in a far part that has servers to spare, so that it has no bearing on the plan. */
  isNear (peer: Peer): boolean {
    const { self, replicas } = this.book
    const part = sharedBits(self, peer)
    const counts = { there: 0, nearer: 0 }
    for (const other of this.book.up) {
      const bits = sharedBits(self, other)
      if (bits === part) counts.there++
      else if (bits > part) counts.nearer++
    }
    return Math.min(counts.there, counts.nearer) <= 2 * replicas
  }

  /** The same object for as long as the book stays the same. */
  get plan (): Plan {
    const view = this.currentView()
    return view.plan ??= this.planFor(view)
  }

  private currentView (): View {
    const { book } = this
    if (this.view?.version !== book.version) {
      const keepsPlace = (peer: Peer): boolean => isAway(peer) && peer.hasPlace && !isOverdue(peer)
      const placed = [...book.candidates, ...book.known.filter(keepsPlace)].filter(({ isLeaving }) => !isLeaving)
      this.view = { version: book.version, placed, firm: placed.filter(({ absence }) => absence !== 'lasting') }
    }
    return this.view
  }

  private planFor ({ placed, firm }: View): Plan {
    const { self, replicas } = this.book
    let plan: Plan = ZoneMap.of<Peer[] | undefined>(undefined)
    // With fewer rivals this node's zones can only grow, so those among the firm include all that it may have.
    for (const widest of dutiesOf(self, firm, replicas)) {
      for (const duty of placed.length === firm.length ? [widest] : dutiesOf(undefined, placed, replicas, widest)) {
        const owners = isAtRisk(duty.holders) ? widest.holders : duty.holders
        if (owners.includes(self)) plan = plan.with(duty, owners)
      }
    }
    return plan
  }
}
