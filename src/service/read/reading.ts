// What a read has found, how far that can be trusted, and what its caller is told of that.
import { DrsError, unreadableError } from '../../common/errors.js'
import type { Refused } from './refused.js'
import type { Certainty } from '../../network/routing/poll.js'
import type { HeldRecord } from '../../record/result.js'
import type { SignedHead } from '../../record/verifier.js'
import type { Copy } from '../items.js'
import type { Operation } from '../operation.js'

export interface Reading {
  /** Each slot's winner, hidden ones included unless it is partial. */
  copies: Copy[]
  certainty: Certainty
  /** False if all that it has is what this node holds. */
  isAnswered: boolean
  /** Replicas have left out tombstones and markers. Each that outranks a record in `copies` has been seen. */
  isPartial: boolean
  refused: Refused[]
}

// Of two pages, the one that is further on in this list speaks for both.
const DOUBTS: Certainty[] = ['sure', 'abandoned', 'soon', 'silent', 'futile']

export function leastCertain (a: Certainty, b: Certainty): Certainty {
  return DOUBTS.indexOf(b) > DOUBTS.indexOf(a) ? b : a
}

export function unreachableError (): DrsError {
  const fault = "Too few of the key's owners answered to tell what it holds"
  return new DrsError('ERR_UNREACHABLE', `${fault}; check this node's peers and its network, then try again`)
}

/** Judges one call's answer, which may come in several pages. */
export class Verdict {
  private certainty: Certainty = 'sure'
  private hasWarned = false

  /** `wants` tells the records that the caller has asked about. */
  constructor (
    private readonly caller: Pick<Operation, 'isStrict' | 'onProgress'>,
    private readonly wants: (head: SignedHead) => boolean = () => true
  ) {}

  /** The records of a page, marked if there is doubt. Fails a strict call instead. */
  admit ({ copies, certainty, refused }: Reading): HeldRecord[] {
    const missing = refused.find(({ head }) => head == null || this.wants(head))
    if (missing != null) throw unreadableError(missing.error)
    if (certainty !== 'sure' && this.caller.isStrict === true) throw unreachableError()
    const found = copies.map(copy => copy.standIn == null || this.wants(copy.record) ? copy : copy.standIn)
    this.checkGrants(found)
    this.certainty = leastCertain(this.certainty, certainty)
    if (this.certainty === 'sure') return found
    return found.map(({ record, liveUntil, standIn }) => ({ record, liveUntil, standIn, unconfirmed: true }))
  }

  /** Fails a strict call that has asked for a record whose grant is in doubt. */
  checkGrants (records: HeldRecord[]): void {
    if (this.caller.isStrict !== true || !records.some(held => held.unconfirmed && this.wants(held.record))) return
    const fault = "Too few servers answered to tell whether a record's grant has been revoked"
    throw new DrsError('ERR_UNREACHABLE', `${fault}; check this node's peers and its network, then try again`)
  }

  /** Call with each result before the caller gets it. */
  noteShown ({ unconfirmed }: { unconfirmed?: true }): void {
    if (unconfirmed === true) this.warn()
  }

  /** An answer with no marked record in it passes for sure. It may be given only if there is no point in waiting. */
  close (): void {
    if (this.certainty === 'sure' || this.hasWarned) return
    if (this.certainty !== 'abandoned') throw unreachableError()
    this.warn()
  }

  private warn (): void {
    if (!this.hasWarned) this.caller.onProgress?.(new CustomEvent('drs:unconfirmed') as never)
    this.hasWarned = true
  }
}
