import { compareRecords } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Slot } from '../../record/verified.js'

/** The best record seen in each slot of one key, with the most life that any holder gives it. */
export class Winners {
  private readonly bySlot = new Map<Slot, Copy>()

  get size (): number {
    return this.bySlot.size
  }

  get (slot: Slot): Copy | undefined {
    return this.bySlot.get(slot)
  }

  values (): IterableIterator<Copy> {
    return this.bySlot.values()
  }

  delete (slot: Slot): void {
    this.bySlot.delete(slot)
  }

  add (copy: Copy | undefined): void {
    if (copy == null) return
    const held = this.bySlot.get(copy.record.slot)
    this.bySlot.set(copy.record.slot, held == null ? copy : merged(held, copy))
  }
}

function merged (a: Copy, b: Copy): Copy {
  const order = compareRecords(a.record, b.record)
  const [winner, loser] = order >= 0 ? [a, b] : [b, a]
  return {
    record: winner.record,
    liveUntil: order === 0 ? Math.max(a.liveUntil, b.liveUntil) : winner.liveUntil,
    guardUntil: Math.max(a.guardUntil, b.guardUntil, order === 0 ? 0 : loser.record.horizon)
  }
}
