import { DrsError } from '../../common/errors.js'
import { unlessAborted } from '../../common/tasks.js'
import { compareRecords } from '../../record/verified.js'
import { pathOf } from '../../store/layout.js'
import type { Operation } from '../operation.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Address } from '../../store/layout.js'

export function supersededError (): DrsError {
  return new DrsError('ERR_SUPERSEDED', 'A later write from this node has replaced this one; there is nothing to retry')
}

/** This node's writes to one slot that are still under way. */
export class SlotWrites {
  /** The last record that was signed, which the store may not show yet. */
  latest?: VerifiedRecord
  users = 0
  private tail: Promise<unknown> = Promise.resolve()
  private readonly pending = new Map<Operation, VerifiedRecord>()

  /** Runs `step` after those that were asked for before it, so that versions follow the order of the calls. */
  async inTurn<T> (signal: AbortSignal, step: () => Promise<T>): Promise<T> {
    const ahead = this.tail
    const result = unlessAborted(ahead, signal).then(step)
    this.tail = result.then(() => {}, async () => ahead)
    return result
  }

  sending (operation: Operation, record: VerifiedRecord): void {
    this.pending.set(operation, record)
  }

  /** Cancels what is still being done for the records that `record` has replaced. */
  acknowledged (record: VerifiedRecord): void {
    for (const [operation, older] of this.pending) {
      if (compareRecords(older, record) < 0) operation.abort(supersededError())
    }
  }

  ended (operation: Operation): void {
    this.pending.delete(operation)
  }
}

export class WritesBySlot {
  private readonly slots = new Map<string, SlotWrites>()

  /** The slot's state lasts until `work`, and all that it passes to `linger`, have ended. */
  async with<T> (address: Address, operation: Operation, work: (writes: SlotWrites, linger: (rest: Promise<unknown>) => void) => Promise<T>): Promise<T> {
    const path = pathOf(address)
    const writes = this.slots.get(path) ?? new SlotWrites()
    const rests: Array<Promise<unknown>> = []
    this.slots.set(path, writes)
    writes.users++
    try {
      return await work(writes, rest => rests.push(rest))
    } finally {
      void Promise.allSettled(rests).then(() => {
        writes.ended(operation)
        if (--writes.users === 0) this.slots.delete(path)
      })
    }
  }
}
