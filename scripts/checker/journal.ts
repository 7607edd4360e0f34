// What happened in a run, kept so that a violation can be told as a short story.

export interface Violation {
  /** One of the kinds in docs/contributing.md. */
  kind: string
  /** In milliseconds from the start. */
  at: number
  key?: string
  slot?: string
  message: string
  /** The lines of the journal that bear on it. */
  history: string[]
}

export interface Finding extends Omit<Violation, 'at' | 'history'> {
  /** When the earliest call that bears on it began. */
  since?: number
}

interface Line {
  at: number
  text: string
  /** Absent for a fault. */
  key?: string
  slot?: string
}

const MAX_CALL_LINES = 10
const MAX_FAULT_LINES = 12
const LEAD_IN_MS = 20_000

export const formatMoment = (ms: number): string => `${(ms / 1_000).toFixed(3)} s`

/** The first few and the last few. */
function abridged (lines: Line[], most: number): Line[] {
  if (lines.length <= most) return lines
  const gap = { at: lines[most / 2].at, text: `… and ${lines.length - most} more` }
  return [...lines.slice(0, most / 2), gap, ...lines.slice(-most / 2)]
}

export class Journal {
  /** The first of each kind in each slot: one fault shows in every read that follows it. */
  readonly violations: Violation[] = []
  /** Says where a key's copies are, if whoever keeps the journal can see that. */
  describeCopies?: (key: string, slot: string) => string
  private readonly lines: Line[] = []
  private readonly reported = new Set<string>()

  constructor (readonly now: () => number, private readonly onLine: (line: Line) => void = () => {}) {}

  note (text: string, key?: string, slot?: string): void {
    const line = { at: this.now(), text, key, slot }
    this.lines.push(line)
    this.onLine(line)
  }

  /** For a call that matters to no story unless it is the violation itself. */
  noteInPassing (text: string, key?: string): void {
    this.onLine({ at: this.now(), text, key })
  }

  report ({ since = this.now(), ...finding }: Finding): void {
    const { kind, key, slot } = finding
    const name = JSON.stringify([kind, key, slot])
    if (this.reported.has(name)) return
    this.reported.add(name)
    const history = this.storyOf(key, slot, since)
    if (key != null && slot != null && this.describeCopies != null) history.push(this.describeCopies(key, slot))
    this.violations.push({ ...finding, at: this.now(), history })
  }

  private storyOf (key: string | undefined, slot: string | undefined, since: number): string[] {
    const calls = key == null ? [] : this.lines.filter(line => line.key === key && line.slot === slot)
    const faults = this.lines.filter(line => line.key == null)
    const recent = (lines: Line[], from: number, before: number): Line[] => {
      const earlier = lines.filter(({ at }) => at < from).length
      return lines.slice(Math.max(0, earlier - before))
    }
    const story = [
      ...abridged(recent(calls, since, 1), MAX_CALL_LINES),
      ...abridged(recent(faults, since - LEAD_IN_MS, 2), MAX_FAULT_LINES)
    ]
    return story.sort((a, b) => a.at - b.at).map(({ at, text }) => `${formatMoment(at).padStart(10)}  ${text}`)
  }
}
