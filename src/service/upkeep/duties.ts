import { headOf, inZone, nameOfZone } from '../../common/zone.js'
import { dutiesOf } from '../../network/routing/keyspace.js'
import type { Zone } from '../../common/zone.js'
import type { Duty } from '../../network/routing/keyspace.js'
import type { Peer, PeerBook } from '../../network/peers/peer-book.js'

/** The zones that this node is a replica of, among the servers that are up or said to be. */
export class Duties {
  private duties: Array<Duty<Peer>> = []
  private version = -1

  constructor (private readonly book: PeerBook, private readonly replicas: number) {}

  /** Changes whenever the zones do. */
  get name (): string {
    return this.current().map(nameOfZone).join()
  }

  covers (position: string): boolean {
    const head = headOf(position)
    return this.current().some(zone => inZone(zone, head))
  }

  /** For each other replica, the zones that it shares with this node. */
  sharedZones (): Map<Peer, Zone[]> {
    const shared = new Map<Peer, Zone[]>()
    for (const { mask, value, holders } of this.current()) {
      for (const peer of holders) {
        if (peer !== this.book.self) shared.set(peer, [...shared.get(peer) ?? [], { mask, value }])
      }
    }
    return shared
  }

  private current (): Array<Duty<Peer>> {
    if (this.version !== this.book.version) this.duties = dutiesOf(this.book.self, this.book.candidates, this.replicas)
    this.version = this.book.version
    return this.duties
  }
}
