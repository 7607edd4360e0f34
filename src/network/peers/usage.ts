import { SERVICE } from '../../common/defaults.js'
import type { Clock } from '../../common/clock.js'
import type { RecordKey } from '../../record/key.js'
import type { Op } from '../wire/requests.js'
import type { Caller } from '../wire/responder.js'
import type { PeerName } from './peer-book.js'

/** What the connections to one peer are used for. */
export interface Use {
  readonly peer: PeerName
  readonly connectedAt: number
  /** When it connected, or when a request other than a ping was last answered, in either direction. */
  usedAt: number
  /** Whether there has been such a request. */
  wasUsed: boolean
  /** Its requests that this node is answering. */
  underWay: number
  /** The stream on which it last asked, which takes pushes. */
  caller?: Caller
  /** When each watch lapses, by who watches and the key's position. */
  readonly watches: Map<string, number>
}

/** Keeps track of what each connected peer does, so that the idle can be told from the rest. */
export class Usage {
  private readonly uses = new Map<string, Use>()

  constructor (private readonly parts: { clock: Clock }) {}

  leastRecentFirst (): Use[] {
    return [...this.uses.values()].sort((a, b) => a.usedAt - b.usedAt)
  }

  oldestFirst (): Use[] {
    return [...this.uses.values()]
  }

  /** A further connection keeps the peer's record, but counts as new. */
  onConnected (peer: PeerName): Use {
    const now = this.parts.clock.now()
    const use = this.uses.get(peer.position) ??
      { peer, connectedAt: now, usedAt: now, wasUsed: false, underWay: 0, watches: new Map() }
    use.usedAt = now
    this.uses.set(peer.position, use)
    return use
  }

  onDisconnected ({ position }: PeerName): void {
    this.uses.delete(position)
  }

  /** A peer's request has begun. Pass the result to `end`. */
  begin (caller: Caller): Use | undefined {
    const use = this.uses.get(caller.peer.position)
    if (use == null) return undefined
    use.caller = caller
    use.underWay++
    return use
  }

  end (use: Use | undefined): void {
    if (use != null) use.underWay--
  }

  /** A request has been answered, and not refused. */
  note ({ position }: PeerName, asker: 'peer' | 'self', op: Op, key?: RecordKey): void {
    const use = this.uses.get(position)
    if (use == null || op === 'ping') return
    use.usedAt = this.parts.clock.now()
    use.wasUsed = true
    if (op !== 'watch' && op !== 'unwatch') return
    const watch = `${asker} ${key?.position}`
    // Renewing moves a watch to the end, so the first is always the next to lapse.
    use.watches.delete(watch)
    if (op === 'unwatch') return
    use.watches.set(watch, use.usedAt + SERVICE.watchLeaseMs)
    this.dropLapsedWatches(use)
  }

  hasWatches (use: Use): boolean {
    this.dropLapsedWatches(use)
    return use.watches.size > 0
  }

  private dropLapsedWatches ({ watches }: Use): void {
    const now = this.parts.clock.now()
    for (const [name, until] of watches) {
      if (until > now) return
      watches.delete(name)
    }
  }
}
