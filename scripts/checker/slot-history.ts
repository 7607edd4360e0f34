// The writes to one slot, and what they allow a read to show. It knows only what callers were told, and when.

export interface Intent {
  key: string
  slot: string
  /** The node that was asked. */
  by: string
  kind: 'put' | 'delete'
  ifVersion?: number
  isStrict?: boolean
  /** What a query can select it by. */
  tag?: string
  /** For a kept-alive record: the earliest moment at which it could have expired, were it never renewed. */
  mayExpireAt?: number
}

export interface Write extends Intent {
  /** Its place among the slot's writes. A put's value carries it. */
  place: number
  startedAt: number
  endedAt: number
  /** `unconfirmed` succeeded, but says that it may have missed its owners. `unknown` failed, and may be seen or not. */
  outcome: 'pending' | 'acknowledged' | 'unconfirmed' | 'unknown' | 'refused'
  /** From its receipt. After a failure, the highest that it can have had. */
  version: number
  /** Reads that begin after this must show it, or a later write. */
  owedFrom: number
  /** Who has been shown it, if anyone. */
  seenBy?: string
  /** Faults destroyed its last copy before the network could have made more. */
  isExcused: boolean
  /** When a fault last took its last copy. */
  destroyedAt?: number
}

/** A record that a read or a disk shows. */
export interface Sighting {
  place: number
  version: number
}

export interface Span {
  startedAt: number
  endedAt: number
}

// Each renewal of a kept-alive record is one version higher, and no run has this many.
const MAX_RENEWALS = 1_000

const isAcknowledged = ({ outcome }: Write): boolean => outcome === 'acknowledged'

export const hasSucceeded = (write: Write): boolean => isAcknowledged(write) || write.outcome === 'unconfirmed'

export const byVersion = (a: { version: number }, b: { version: number }): number => a.version - b.version

export function nameOf ({ kind, place }: Write): string {
  return `${kind} #${place}`
}

export class SlotHistory {
  readonly writes: Write[] = []

  constructor (readonly key: string, readonly slot: string) {}

  /** The newest write that a read from `time` on must show, or else show one that came after. */
  lastOwed (time: number): Write | undefined {
    return this.owedAt(time).sort(byVersion).at(-1)
  }

  /** The write, acknowledged before `time`, that had replaced this record. Undefined if a read may show it. */
  replacerOf ({ place, version }: Sighting, time: number): Write | undefined {
    const write = this.writes[place]
    // Its successors could not know of a write that the servers had lost, and its author may still bring it back.
    const wasKnown = isAcknowledged(write) && !write.isExcused
    const cameAfter = (other: Write): boolean => wasKnown && write.endedAt < other.startedAt
    const isLater = (other: Write): boolean => other.version > version || (isAcknowledged(other) && cameAfter(other))
    return this.owedAt(time).findLast(other => other !== write && isLater(other))
  }

  /** The writes that could be the slot's latest at some moment of the span. */
  candidates ({ startedAt, endedAt }: Span): Write[] {
    return this.writes.filter(write => {
      if (write.outcome === 'refused' || write.startedAt > endedAt) return false
      const version = write.version + (write.mayExpireAt == null ? 0 : MAX_RENEWALS)
      return this.replacerOf({ place: write.place, version }, startedAt) == null
    })
  }

  /** Whether a read may show nothing. With `tag`, it is a query for that. */
  mayBeAbsent (span: Span, tag?: string): boolean {
    if (this.owedAt(span.startedAt).length === 0) return true
    return this.candidates(span).some(write => mayBeGone(write, span.endedAt) || (tag != null && write.tag !== tag))
  }

  /** Another conditional write that has won from the same state as this one. */
  rivalOf (write: Write): Write | undefined {
    const rivals = this.writes.filter(other =>
      other !== write && hasSucceeded(other) && !other.isExcused && other.ifVersion === write.ifVersion)
    if (write.ifVersion !== 0) return rivals.at(0)
    // A slot can be empty many times, so two may win from that if it could have been emptied in between.
    return rivals.find(rival => {
      const firstVersion = Math.min(rival.version, write.version)
      const couldComeBetween = (other: Write): boolean => other.outcome !== 'refused' && other.version >= firstVersion
      return !this.writes.some(other => couldComeBetween(other) && mayBeGone(other, write.endedAt))
    })
  }

  private owedAt (time: number): Write[] {
    return this.writes.filter(({ owedFrom, isExcused }) => owedFrom < time && !isExcused)
  }
}

function mayBeGone ({ kind, mayExpireAt = Infinity }: Write, time: number): boolean {
  return kind === 'delete' || mayExpireAt <= time
}
