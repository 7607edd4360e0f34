import { SERVICE } from '../../common/defaults.js'
import { DrsError, hasCode } from '../../common/errors.js'
import { pause, unlessAborted, until, withTimeout } from '../../common/tasks.js'
import { isAsPlanned, lacksMajority, piecesOf } from './pieces.js'
import type { Piece, PieceParts } from './pieces.js'
import type { Retirement } from './retirement.js'
import type { Uses } from '../shared.js'
import type { HandOff } from '../upkeep/hand-off.js'

interface Parts extends
  Uses<'channels' | 'clock' | 'log' | 'attendance' | 'pings' | 'repairs' | 'role' | 'signal' | 'store' | 'twin'>,
  PieceParts {
  handOff: HandOff
  retirement: Retirement
}

const HAND_OFF_RETRY_MS = 1_000
const STRAINED_SEATING_WAITS = 6

function noRoomError (): DrsError {
  const fault = "The servers that should take over have no room for this node's records"
  return new DrsError('ERR_STORE_FULL', `${fault}; raise their maxStoreBytes, or add servers`)
}

/** The two ends of a node's time as a server: taking its seats, and leaving them. */
export class Tenure {
  private leavers = 0

  constructor (private readonly parts: Parts) {}

  /** Resolves once the first attempt to join has ended, and the node has had a moment to become current. */
  async joined (signal: AbortSignal): Promise<void> {
    const { channels: { strain }, attendance, role, seats } = this.parts
    await unlessAborted(Promise.resolve(attendance.joining), signal)
    const isTaken = (piece: Piece): boolean => isAsPlanned(this.parts, piece) && seats.isCurrent(piece.seat)
    const isSettled = (piece: Piece): boolean =>
      piece.planned == null || isTaken(piece) || piece.seat.lacksRoom || this.isStuck(piece)
    // Under strain, a dial that has failed so far may well succeed at the next try.
    const mayYetServe = (): boolean => strain.isWidespread && (attendance.isCutOff || role.isUnreached)
    const isSeated = (): boolean => !mayYetServe() && (attendance.isCutOff || piecesOf(this.parts).every(isSettled))
    // Whoever waits for this node goes on to use it, or to stop another, and a strained network has no time for that.
    for (let waits = 1; waits <= STRAINED_SEATING_WAITS; waits++) {
      await this.withinMs(SERVICE.seatingPatienceMs, isSeated, signal)
      if (isSeated() || !strain.isWidespread) return
    }
  }

  /** Unlike `joined`, it goes on waiting while the node is cut off, or shares its identity. */
  async ready (signal: AbortSignal): Promise<void> {
    const { attendance, twin } = this.parts
    await unlessAborted(Promise.resolve(attendance.joining), signal)
    await this.until(() => !attendance.isCutOff && twin.address == null, signal)
    await this.joined(signal)
  }

  /** If it is given up, the node serves on. */
  async leave (signal: AbortSignal): Promise<void> {
    const { book, clock, handOff, attendance, repairs, retirement, store } = this.parts
    await unlessAborted(Promise.resolve(attendance.joining), signal)
    const holdsNothing = (): boolean => piecesOf(this.parts).length === 0
    const isEmptyHanded = (): boolean => holdsNothing() && handOff.isDone
    if (!repairs && !holdsNothing()) throw new DrsError('ERR_UNSUPPORTED', 'With repair off, a node hands nothing over')

    this.setLeaving(1)
    try {
      while (this.hasTakers() && repairs && !isEmptyHanded()) {
        await this.withinMs(HAND_OFF_RETRY_MS, () => holdsNothing() || !this.hasTakers(), signal)
        if (retirement.isBlocked) throw noRoomError()
        if (!holdsNothing() && this.hasTakers()) continue
        await unlessAborted(handOff.runNow(), signal)
        if (handOff.lacksRoom) throw noRoomError()
        if (!handOff.isDone) await pause(clock, HAND_OFF_RETRY_MS, signal)
      }
      const isOnlyClient = !book.isServer && holdsNothing()
      if (!isEmptyHanded() && !isOnlyClient && (store.usage.records > 0 || attendance.hasPeers)) {
        const fault = 'No other server answers, or each is leaving too, so there is nobody to hand the records to'
        throw new DrsError('ERR_UNREACHABLE', `${fault}; add one first, or just stop this node`)
      }
    } catch (error) {
      this.setLeaving(-1)
      throw error
    }
    await this.sayGoodbye()
  }

  /** For a node that will not return. It hands over what it can in a few seconds, and never fails. */
  async leaveInHaste (): Promise<void> {
    const { book, clock, handOff, log, repairs, signal: stopped } = this.parts
    if (!book.isServer) return
    if (this.hasTakers() && repairs) {
      this.setLeaving(1)
      const isHandedOver = (): boolean => !this.hasTakers() || piecesOf(this.parts).every(piece => this.isStuck(piece))
      await withTimeout(clock, SERVICE.handOverMs, stopped, async signal => {
        await this.until(isHandedOver, signal)
        if (this.hasTakers()) await handOff.runNow()
      }).catch(error => log('handing over ended early - %e', error))
    }
    await this.sayGoodbye()
  }

  private hasTakers (): boolean {
    const { book } = this.parts
    return book.up.some(peer => peer !== book.self && !peer.isLeaving)
  }

  /** Whether the piece waits for servers that are away. */
  private isStuck ({ seat: { roster } }: Piece): boolean {
    return roster != null && lacksMajority(this.parts.seats, roster)
  }

  private setLeaving (change: number): void {
    const { book, pings, signal } = this.parts
    this.leavers += change
    book.update(book.self, { isLeaving: this.leavers > 0 })
    if (!signal.aborted) void pings.tellConnected()
  }

  private async sayGoodbye (): Promise<void> {
    const { clock, role, signal } = this.parts
    await withTimeout(clock, SERVICE.goodbyeMs, signal, async () => role.resign()).catch(error => {
      if (!hasCode(error, 'ERR_TIMEOUT', 'ERR_NOT_STARTED')) throw error
    })
  }

  private async withinMs (patienceMs: number, condition: () => boolean, signal: AbortSignal): Promise<void> {
    await withTimeout(this.parts.clock, patienceMs, signal, async patience => this.until(condition, patience))
      .catch(() => signal.throwIfAborted())
  }

  private async until (condition: () => boolean, signal: AbortSignal): Promise<void> {
    const { book, seats } = this.parts
    await until(condition, [book.listeners, seats.listeners], signal)
  }
}
