import { cacheOf } from '../../common/cache.js'
import { SERVICE } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { addressOfRecord, pathOf } from '../../store/layout.js'
import type { Clock } from '../../common/clock.js'
import type { Point } from '../../network/routing/keyspace.js'
import type { VerifiedRecord } from '../../record/verified.js'
import type { Address } from '../../store/layout.js'

interface Reservation {
  token: string
  holder: string
  until: number
  isCommitting: boolean
}

/** A replica's short locks on slots, for conditional writes. A restart loses them, which only fails their commits. */
export class Reservations {
  private readonly bySlot = new Map<string, Reservation>()
  /** The last commits, for the writers that lose the answer with their stream and so repeat them. */
  private readonly commits = cacheOf<string, { done: Promise<unknown> }>(SERVICE.rememberedCommits)

  constructor (private readonly clock: Clock) {}

  /** Returns whether `holder` has the slot now. */
  reserve (address: Address, token: string, holder: Point): boolean {
    const other = this.bySlot.get(pathOf(address))
    const isRenewal = this.find(address, token, holder)?.isCommitting === false
    if (other != null && this.isInForce(other) && !isRenewal) return false
    if (this.bySlot.size >= SERVICE.maxReservations) this.prune()
    if (this.bySlot.size >= SERVICE.maxReservations) {
      throw new DrsError('ERR_BUSY', 'Too many conditional writes are under way; try again')
    }
    const until = this.clock.now() + SERVICE.reservationMs
    this.bySlot.set(pathOf(address), { token, holder: holder.position, until, isCommitting: false })
    return true
  }

  release (address: Address, token: string, holder: Point): void {
    if (this.find(address, token, holder)?.isCommitting === false) this.bySlot.delete(pathOf(address))
  }

  /** Writes only if nobody has had the slot since `holder` reserved it, and keeps others out until it is on disk. */
  async commit<T> (record: VerifiedRecord, token: string, holder: Point, write: () => Promise<T>): Promise<T> {
    const name = holder.position + token + record.hash
    const earlier = this.commits.get(name)
    if (earlier != null) return earlier.done as Promise<T>

    const address = addressOfRecord(record)
    const reservation = this.find(address, token, holder)
    if (reservation == null || reservation.isCommitting) {
      throw new DrsError('ERR_NOT_RESERVED', 'The reservation of the slot has lapsed')
    }
    reservation.isCommitting = true
    try {
      const done = write()
      this.commits.set(name, { done })
      return await done
    } finally {
      this.bySlot.delete(pathOf(address))
    }
  }

  private find (address: Address, token: string, holder: Point): Reservation | undefined {
    const reservation = this.bySlot.get(pathOf(address))
    return reservation?.token === token && reservation.holder === holder.position ? reservation : undefined
  }

  private isInForce ({ isCommitting, until }: Reservation): boolean {
    const leftMs = until - this.clock.now()
    // More than a whole term is left only if the clock was set back.
    return isCommitting || (leftMs > 0 && leftMs <= SERVICE.reservationMs)
  }

  private prune (): void {
    for (const [path, reservation] of this.bySlot) {
      if (!this.isInForce(reservation)) this.bySlot.delete(path)
    }
  }
}
