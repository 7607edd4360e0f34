import { SERVICE } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { writePush } from '../../network/wire/requests.js'
import { itemOf } from '../items.js'
import type { Caller } from '../../network/wire/responder.js'
import type { CommitListener, EntryChange } from '../../store/committer.js'
import type { Uses } from '../shared.js'

/** Who is watching which of this replica's keys. A subscription lasts for a lease, and no longer than its stream. */
export class Subscriptions implements CommitListener {
  private readonly callersByKey = new Map<string, Set<Caller>>()
  private readonly leasesByCaller = new Map<Caller, Map<string, number>>()
  private count = 0

  constructor (private readonly parts: Uses<'clock' | 'committer' | 'limits'>) {
    const { committer } = parts
    committer.listeners.add(this)
  }

  committed (changes: EntryChange[]): void {
    for (const { position, after, packed } of changes) {
      const callers = this.callersByKey.get(position)
      if (callers == null || after == null || packed == null) continue
      const now = this.parts.clock.now()
      const push = writePush('changed', { position, item: itemOf(after, packed, now) })
      for (const caller of callers) {
        const leasedUntil = this.leasesByCaller.get(caller)?.get(position) ?? 0
        if (leasedUntil > now) caller.push(push)
        else this.unsubscribe(caller, position)
      }
    }
  }

  /** Returns whether the caller has been subscribed all along, and so has missed nothing. */
  subscribe (caller: Caller, position: string): boolean {
    const now = this.parts.clock.now()
    const leases = this.leasesOf(caller)
    const leasedUntil = leases.get(position)
    if (leasedUntil == null) {
      this.makeRoom(caller, leases, now)
      this.count++
      this.callersByKey.set(position, (this.callersByKey.get(position) ?? new Set()).add(caller))
    }
    leases.set(position, now + SERVICE.watchLeaseMs)
    return leasedUntil != null && leasedUntil > now
  }

  unsubscribe (caller: Caller, position: string): void {
    if (this.leasesByCaller.get(caller)?.delete(position) !== true) return
    this.count--
    const callers = this.callersByKey.get(position)
    if (callers?.delete(caller) === true && callers.size === 0) this.callersByKey.delete(position)
  }

  private makeRoom (caller: Caller, leases: Map<string, number>, now: number): void {
    const { maxWatchesPerPeer } = this.parts.limits
    if (leases.size >= maxWatchesPerPeer) {
      for (const [position, until] of leases) {
        if (until <= now) this.unsubscribe(caller, position)
      }
    }
    if (leases.size < maxWatchesPerPeer && this.count < SERVICE.maxWatches) return
    const rule = `A peer may watch ${maxWatchesPerPeer} keys on one replica (maxWatchesPerPeer), if it has room`
    throw new DrsError('ERR_BUSY', `${rule}; watch fewer`)
  }

  private leasesOf (caller: Caller): Map<string, number> {
    caller.signal.throwIfAborted()
    const known = this.leasesByCaller.get(caller)
    if (known != null) return known
    const leases = new Map<string, number>()
    this.leasesByCaller.set(caller, leases)
    caller.signal.addEventListener('abort', () => {
      for (const position of leases.keys()) this.unsubscribe(caller, position)
      this.leasesByCaller.delete(caller)
    })
    return leases
  }
}
