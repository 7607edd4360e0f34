import { isLive } from '../../record/result.js'
import { compareRecords } from '../../record/verified.js'
import type { CopyQueue } from './copy-queue.js'
import type { Copy } from '../items.js'
import type { PageRead } from '../read/page-read.js'
import type { Revocations } from '../revoke/revocations.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'clock' | 'repairs'> {
  copyQueue: CopyQueue
  revocations: Revocations
}

/** Sends the winners of a read to the replicas that lack them, and updates this node's own older copies. */
export class ReadRepair {
  constructor (private readonly parts: Parts) {}

  mend ({ views, set }: Pick<PageRead, 'views' | 'set'>, winners: Copy[]): void {
    const { book, clock, copyQueue, repairs, revocations } = this.parts
    if (!repairs) return
    const now = clock.now()
    // A replica of an earlier release would take a withdrawn record, in place of what it holds.
    const sound = winners.filter(({ record, unconfirmed }) => unconfirmed !== true && !revocations.isWithdrawn(record))
    for (const [peer, { copies }] of views) {
      const isReplica = set.includes(peer)
      if (!isReplica && peer !== book.self) continue
      for (const winner of sound) {
        const held = copies.get(winner.record.slot)
        const isNeeded = held == null ? isReplica && isWorthHolding(winner, now) : isBehind(held, winner, now)
        if (isNeeded) copyQueue.copyTo(peer, winner)
      }
    }
  }
}

/** An expired record is worth sending only to keep an older one out. */
function isWorthHolding (winner: Copy, now: number): boolean {
  return isLive(winner, now) || winner.record.guard > now
}

function isBehind (held: Copy, winner: Copy, now: number): boolean {
  const hasLapsedEarly = held.liveUntil === 0 && isLive(winner, now)
  return compareRecords(held.record, winner.record) < 0 || hasLapsedEarly
}
