// Keeps this node's writes to one slot in the order of their calls.
import { DrsError } from '../../common/errors.js'
import { unlessAborted } from '../../common/tasks.js'
import { compareRecords } from '../../record/verified.js'
import { pathOf } from '../../store/layout.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Address } from '../../store/layout.js'
import type { AbortableOperation } from '../operation.js'

/** The writes to one slot that are still under way. */
interface SlotQueue {
  /** The last record that was signed, which the store may not show yet. */
  latest?: VerifiedRecord
  tail: Promise<unknown>
  beingSent: Map<AbortableOperation, VerifiedRecord>
  tickets: number
}

export function supersededError (): DrsError {
  return new DrsError('ERR_SUPERSEDED', 'A later write from this node has replaced this one; there is nothing to retry')
}

/** One call's place in its slot's queue. */
export class Ticket {
  private readonly lingering: Array<Promise<unknown>> = []

  constructor (readonly address: Address, readonly operation: AbortableOperation, private readonly queue: SlotQueue) {}

  get latest (): VerifiedRecord | undefined {
    return this.queue.latest
  }

  get signal (): AbortSignal {
    return this.operation.signal
  }

  /** Keeps the slot's queue until this work, which outlasts the call, has ended too. */
  linger (...work: Array<Promise<unknown>>): void {
    this.lingering.push(...work)
  }

  async ended (): Promise<unknown> {
    return Promise.allSettled(this.lingering)
  }

  /** Runs `step` after those that were asked for before it, so that versions follow the order of the calls. */
  async inTurn<T> (step: () => Promise<T>): Promise<T> {
    const ahead = this.queue.tail
    const result = unlessAborted(ahead, this.signal).then(step)
    // A call that gives up early must not let those behind it overtake the one ahead.
    this.queue.tail = result.then(() => {}, async () => ahead)
    return result
  }

  noteSigned (record: VerifiedRecord): void {
    this.queue.latest = record
  }

  noteSending (record: VerifiedRecord): void {
    const { beingSent } = this.queue
    beingSent.set(this.operation, record)
  }

  /** Cancels what is still being done for the records that `record` has replaced. */
  noteAcknowledged (record: VerifiedRecord): void {
    for (const [operation, older] of this.queue.beingSent) {
      if (compareRecords(older, record) < 0) operation.abort(supersededError())
    }
  }
}

export class SlotQueues {
  private readonly queues = new Map<string, SlotQueue>()

  async enter<T> (address: Address, operation: AbortableOperation, work: (ticket: Ticket) => Promise<T>): Promise<T> {
    const path = pathOf(address)
    const queue = this.queues.get(path) ?? { tail: Promise.resolve(), beingSent: new Map(), tickets: 0 }
    this.queues.set(path, queue)
    queue.tickets++
    const ticket = new Ticket(address, operation, queue)
    try {
      return await work(ticket)
    } finally {
      void ticket.ended().then(() => {
        queue.beingSent.delete(operation)
        if (--queue.tickets === 0) this.queues.delete(path)
      })
    }
  }
}
