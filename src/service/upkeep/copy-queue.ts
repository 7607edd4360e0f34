import PQueue from 'p-queue'
import { SERVICE } from '../../common/defaults.js'
import { GUESTS } from '../../store/layout.js'
import { Parcel, deliver } from '../write/delivery.js'
import { remainingOf, remainingOfEntry } from '../items.js'
import { operate } from '../operation.js'
import type { Context } from '../context.js'
import type { Delivery } from '../write/delivery.js'
import type { Copy } from '../items.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Entry } from '../../store/layout.js'

/** Sends copies in the background, a few at a time. A copy brings the life that is left, and never more. */
export class Copier {
  private readonly queue = new PQueue({ concurrency: SERVICE.copiesInFlight })

  constructor (private readonly context: Context) {}

  /** Brings one replica up to date. Under too long a backlog it is left to the next comparison. */
  repair (peer: Peer, copy: Copy): void {
    const { clock, counters, log, signal } = this.context
    if (this.queue.size >= SERVICE.maxQueuedCopies) return
    this.queue.add(async () => {
      signal.throwIfAborted()
      // What others say of an unsigned guard is not passed on: the replica works it out from what it holds.
      const { liveMs } = remainingOf(copy, clock.now())
      const { status } = await new Parcel(this.context, copy.record, { liveMs, source: GUESTS }).sendTo(peer, signal)
      if (status === 'stored') counters.recordsRepaired++
    }).catch(error => log('read repair of %p failed - %e', peer.id, error))
  }

  /** Sends a held entry, with the earlier records of its chain, to all of its replicas. Undefined if it has gone meanwhile. */
  async spread (entry: Entry): Promise<Delivery | undefined> {
    const { clock, policy, store } = this.context
    return this.queue.add(async () => operate(this.context, {}, async operation => {
      const held = await store.read(entry)
      if (held?.record.hash !== entry.hash) return undefined
      const delivery = await deliver(this.context, held.record, remainingOfEntry(entry, clock.now()), operation, 'all')
      for (const packed of await store.loadHistory(entry)) {
        const earlier = new Parcel(this.context, await policy.admit(packed), { liveMs: 0 })
        await Promise.allSettled(delivery.holders.map(async peer => earlier.sendTo(peer, operation.signal)))
      }
      return delivery
    }))
  }

  async stop (): Promise<void> {
    await this.queue.onIdle()
  }
}
