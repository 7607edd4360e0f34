import PQueue from 'p-queue'
import { elapsedMs } from '../../common/clock.js'
import { SERVICE } from '../../common/defaults.js'
import { remainingOf, remainingOfEntry } from '../items.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Entry } from '../../store/layout.js'
import type { Allowance } from '../../store/quotas.js'
import type { Copy } from '../items.js'
import type { Operation } from '../operation.js'
import type { Checkpoint } from '../revoke/checkpoint.js'
import type { Uses } from '../shared.js'
import type { Delivery } from '../write/delivery.js'
import type { Sender } from '../write/sender.js'

interface Parts
  extends Uses<'clock' | 'counters' | 'log' | 'operations' | 'policy' | 'pressure' | 'signal' | 'store'> {
  checkpoint: Checkpoint
  sender: Sender
}

// What a waiting copy takes beside its record.
const COPY_BYTES = 2_048

/** Sends copies in the background, a few at a time. A copy brings the life that is left, and never more. */
export class CopyQueue {
  private readonly queue = new PQueue({ concurrency: SERVICE.copiesInFlight })
  private queuedBytes = 0

  constructor (private readonly parts: Parts) {}

  /** Brings one replica up to date. Under too long a backlog it is left to the next comparison. */
  copyTo (peer: Peer, copy: Copy): void {
    const { clock, counters, log, pressure, sender, signal } = this.parts
    const bytes = COPY_BYTES + copy.record.packed.byteLength
    if (this.queuedBytes + bytes > SERVICE.maxQueuedCopyBytes) return
    const queuedAt = clock.now()
    this.queuedBytes += bytes
    this.queue.add(async () => {
      this.queuedBytes -= bytes
      signal.throwIfAborted()
      if (elapsedMs(clock, queuedAt) > SERVICE.repairIntervalMs) return
      await pressure.giveWay(signal)
      // What others say of an unsigned guard is not passed on: the replica works it out from what it holds.
      const { liveMs } = remainingOf(copy, clock.now())
      const sendTo = sender.prepare(copy.record, { liveMs, allowance: 'copy' })
      const { status } = await sendTo(peer, signal)
      if (status === 'stored') counters.recordsRepaired++
    }).catch(error => log('read repair of %p failed - %e', peer.id, error))
  }

  /**
   * Sends a held entry, with the earlier records of its chain, to all of its replicas. Undefined if it has gone. Like
   * `copyToEach`, it fails with `ERR_REVOKED` for a record that is withdrawn.
   */
  async copyToAll (entry: Entry, allowance: Allowance = 'copy'): Promise<Delivery | undefined> {
    const { operations, pressure, signal } = this.parts
    return this.queue.add(async () => {
      await pressure.giveWay(signal)
      return operations.run({}, async operation => this.deliver(entry, allowance, operation))
    })
  }

  /** Resolves with whether each of the peers now holds the entry's record. Its earlier records are not sent. */
  async copyToEach (peers: Peer[], entry: Entry): Promise<boolean> {
    const { clock, checkpoint, sender, signal, store } = this.parts
    return this.queue.add(async () => {
      const held = await store.read(entry)
      if (held?.record.hash !== entry.hash) return false
      await checkpoint.checkOutgoing(held.record)
      const sendTo = sender.prepare(held.record, remainingOfEntry(entry, clock.now()))
      const answers = await Promise.allSettled(peers.map(async peer => sendTo(peer, signal)))
      return answers.every(answer => answer.status === 'fulfilled' && answer.value.status !== 'stale')
    })
  }

  async stop (): Promise<void> {
    await this.queue.onIdle()
  }

  private async deliver (entry: Entry, allowance: Allowance, operation: Operation): Promise<Delivery | undefined> {
    const { clock, checkpoint, policy, sender, store } = this.parts
    const held = await store.read(entry)
    if (held?.record.hash !== entry.hash) return undefined
    await checkpoint.checkOutgoing(held.record)
    const sending = { ...remainingOfEntry(entry, clock.now()), allowance }
    const delivery = await sender.deliver(held.record, sending, operation, { waitFor: 'all' })
    for (const packed of await store.loadHistory(entry)) {
      const sendEarlierTo = sender.prepare(await policy.admit(packed), { liveMs: 0 })
      await Promise.allSettled(delivery.holders.map(async peer => sendEarlierTo(peer, operation.signal)))
    }
    return delivery
  }
}
