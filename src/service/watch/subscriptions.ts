import { SERVICE } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { fromHex } from '../../common/platform.js'
import { itemOf } from '../items.js'
import type { Handler } from '../../network/network.js'
import type { Caller } from '../../network/wire/responder.js'
import type { CommitListener, EntryChange } from '../../store/committer.js'
import type { Context } from '../context.js'

/** Who is watching which of this replica's keys. A subscription lasts for a lease, and no longer than its stream. */
export class Subscriptions implements CommitListener {
  private readonly callersByKey = new Map<string, Set<Caller>>()
  private readonly leasesByCaller = new Map<Caller, Map<string, number>>()
  private count = 0

  constructor (private readonly context: Context) {
    context.store.committer.listeners.add(this)
  }

  readonly watchHandler: Handler = {
    isKeyed: true,
    answer: (_request, caller, { position }) => ({ renewed: this.subscribe(caller, position) })
  }

  readonly unwatchHandler: Handler = {
    isKeyed: true,
    answer: (_request, caller, { position }) => {
      this.unsubscribe(caller, position)
      return {}
    }
  }

  committed (changes: EntryChange[]): void {
    for (const { position, after, packed } of changes) {
      const callers = this.callersByKey.get(position)
      if (callers == null || after == null || packed == null) continue
      const now = this.context.clock.now()
      const push = { op: 'changed', position: fromHex(position), item: itemOf(after, packed, now) }
      for (const caller of callers) {
        if ((this.leasesByCaller.get(caller)?.get(position) ?? 0) > now) caller.push(push)
        else this.unsubscribe(caller, position)
      }
    }
  }

  /** Returns whether the caller has been subscribed all along, and so has missed nothing. */
  private subscribe (caller: Caller, position: string): boolean {
    const { clock, limits: { maxWatchesPerPeer } } = this.context
    const now = clock.now()
    const leases = this.leasesOf(caller)
    const leasedUntil = leases.get(position)
    if (leasedUntil == null) {
      if (leases.size >= maxWatchesPerPeer) leases.forEach((until, other) => until <= now && this.unsubscribe(caller, other))
      if (leases.size >= maxWatchesPerPeer || this.count >= SERVICE.maxWatches) {
        throw new DrsError('ERR_BUSY', `A peer may watch ${maxWatchesPerPeer} keys on one replica (maxWatchesPerPeer), if it has room; watch fewer`)
      }
      this.count++
      this.callersByKey.set(position, (this.callersByKey.get(position) ?? new Set()).add(caller))
    }
    leases.set(position, now + SERVICE.watchLeaseMs)
    return leasedUntil != null && leasedUntil > now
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

  private unsubscribe (caller: Caller, position: string): void {
    if (this.leasesByCaller.get(caller)?.delete(position) !== true) return
    this.count--
    const callers = this.callersByKey.get(position)
    if (callers?.delete(caller) === true && callers.size === 0) this.callersByKey.delete(position)
  }
}
