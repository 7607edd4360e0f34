import { equalBytes, utf8 } from '../../common/bytes.js'
import { SERVICE } from '../../common/defaults.js'
import { sha256Hex } from '../../common/platform.js'
import { Routine } from '../../common/tasks.js'
import { WHOLE_KEYSPACE } from '../../common/zone.js'
import { SOLE_WRITER, WRITER_DIGITS, writerHalfOf } from '../../record/verified.js'
import { EXPULSIONS, Flag } from '../../store/layout.js'
import { lapseIfWithdrawn } from '../revoke/lapse.js'
import type { Entry } from '../../store/layout.js'
import type { Revocations } from '../revoke/revocations.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'clock' | 'gate' | 'onError' | 'pressure' | 'signal' | 'store'> {
  revocations: Revocations
}

/**
 * Carries out the expulsions that withdraw records. Those are hidden from this node's callers at once, and then made
 * markers on disk, so that a reader which knows no authority is not served them either.
 */
export class Withdrawal {
  private readonly signers = new Set<string>()
  private readonly routine: Routine
  private readonly row: string
  private isRunning = false

  constructor (private readonly parts: Parts, network: string) {
    const { clock, gate, onError, revocations } = parts
    this.row = EXPULSIONS + network
    this.routine = new Routine(clock, SERVICE.republishIntervalMs, async () => this.sweep(), onError)
    gate.expulsions.listeners.add(({ member, withRecords }) => {
      if (!withRecords) return
      this.signers.add(member)
      revocations.barSigner(member)
      if (this.isRunning) this.routine.start(0)
    })
  }

  start (): void {
    this.isRunning = true
    if (this.signers.size > 0) this.routine.start(0)
  }

  async stop (): Promise<void> {
    this.isRunning = false
    await this.routine.stop()
  }

  /** A note says for which signers it was last completed, so that one that a stop has cut short is made again. */
  private async sweep (): Promise<void> {
    const { pressure, signal, store } = this.parts
    const signers = [...this.signers].sort()
    const digest = utf8(sha256Hex(signers.join()))
    if (equalBytes(digest, await store.getNote(this.row) ?? new Uint8Array())) return

    // Under an open key the slot tells who has signed, which saves reading nearly every record.
    const writers = new Set([SOLE_WRITER, ...signers.map(writerHalfOf)])
    const isSuspect = ({ flags, slot }: Entry): boolean =>
      (flags & Flag.lapsed) === 0 && writers.has(slot.slice(0, WRITER_DIGITS))
    for await (const entries of store.entriesIn(WHOLE_KEYSPACE)) {
      await Promise.all(entries.filter(isSuspect).map(async entry => lapseIfWithdrawn(this.parts, entry)))
      await pressure.giveWay(signal)
      signal.throwIfAborted()
    }
    await store.setNote(this.row, digest)
  }
}
