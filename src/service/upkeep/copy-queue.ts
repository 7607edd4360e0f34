import PQueue from 'p-queue'
import { SERVICE } from '../../common/defaults.js'
import { GUESTS } from '../../store/layout.js'
import { remainingOf, remainingOfEntry } from '../items.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Entry } from '../../store/layout.js'
import type { Copy } from '../items.js'
import type { Operation } from '../operation.js'
import type { Uses } from '../shared.js'
import type { Delivery } from '../write/delivery.js'
import type { Sender } from '../write/sender.js'

interface Parts extends Uses<'clock' | 'counters' | 'log' | 'operations' | 'policy' | 'signal' | 'store'> {
  sender: Sender
}

/** Sends copies in the background, a few at a time. A copy brings the life that is left, and never more. */
export class CopyQueue {
  private readonly queue = new PQueue({ concurrency: SERVICE.copiesInFlight })

  constructor (private readonly parts: Parts) {}

  /** Brings one replica up to date. Under too long a backlog it is left to the next comparison. */
  copyTo (peer: Peer, copy: Copy): void {
    const { clock, counters, log, sender, signal } = this.parts
    if (this.queue.size >= SERVICE.maxQueuedCopies) return
    this.queue.add(async () => {
      signal.throwIfAborted()
      // What others say of an unsigned guard is not passed on: the replica works it out from what it holds.
      const { liveMs } = remainingOf(copy, clock.now())
      const sendTo = sender.prepare(copy.record, { liveMs, source: GUESTS })
      const { status } = await sendTo(peer, signal)
      if (status === 'stored') counters.recordsRepaired++
    }).catch(error => log('read repair of %p failed - %e', peer.id, error))
  }

  /** Sends a held entry, with the earlier records of its chain, to all of its replicas. Undefined if it has gone. */
  async copyToAll (entry: Entry): Promise<Delivery | undefined> {
    const { operations } = this.parts
    return this.queue.add(async () => operations.run({}, async operation => this.deliver(entry, operation)))
  }

  async stop (): Promise<void> {
    await this.queue.onIdle()
  }

  private async deliver (entry: Entry, operation: Operation): Promise<Delivery | undefined> {
    const { clock, policy, sender, store } = this.parts
    const held = await store.read(entry)
    if (held?.record.hash !== entry.hash) return undefined
    const remaining = remainingOfEntry(entry, clock.now())
    const delivery = await sender.deliver(held.record, remaining, operation, { waitFor: 'all' })
    for (const packed of await store.loadHistory(entry)) {
      const sendEarlierTo = sender.prepare(await policy.admit(packed), { liveMs: 0 })
      await Promise.allSettled(delivery.holders.map(async peer => sendEarlierTo(peer, operation.signal)))
    }
    return delivery
  }
}
