// What happened in a run, kept so that a violation can be told as a short story.

export interface Violation {
  /** One of the kinds in docs/simulator.md. */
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

export interface Line {
  at: number
  text: string
  /** Absent for a fault. */
  key?: string
  slot?: string
  /** When a fault ends. */
  until?: number
}

const MAX_CALL_LINES = 10
const MAX_FAULT_LINES = 12
const LEAD_IN_MS = 30_000

export const formatMoment = (ms: number): string => `${(ms / 1_000).toFixed(3)} s`

export const formatLine = ({ at, text }: Line): string => `${formatMoment(at).padStart(10)}  ${text}`

/** The lines that tell a person of a violation. */
export function storyOf ({ kind, at, key, slot, message, history }: Violation): string[] {
  const place = key == null ? '' : `, in ${placeOf(key, slot)}`
  return [`${kind} at ${formatMoment(at)}${place}:`, message, ...history.map(line => `  ${line}`)]
}

export function placeOf (key: string, slot?: string): string {
  return slot == null ? key : `${key} ${slot}`
}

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

  /** Something that befell one slot. */
  note (text: string, key: string, slot: string): void {
    this.add({ at: this.now(), text, key, slot })
  }

  /** Something that bears on every key. */
  noteFault (text: string, lengthMs = 0): void {
    this.add({ at: this.now(), text, until: this.now() + lengthMs })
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
    const history = this.linesAbout(key, slot, since)
    if (key != null && slot != null && this.describeCopies != null) history.push(this.describeCopies(key, slot))
    this.violations.push({ ...finding, at: this.now(), history })
  }

  private add (line: Line): void {
    this.lines.push(line)
    this.onLine(line)
  }

  /** The slot's writes from the one before `since`, and the faults that were felt shortly before then or later. */
  private linesAbout (key: string | undefined, slot: string | undefined, since: number): string[] {
    const writes = key == null ? [] : this.lines.filter(line => line.key === key && line.slot === slot)
    const earlierWrites = writes.filter(({ at }) => at < since).length
    const faults = this.lines.filter(({ until = -Infinity }) => until >= since - LEAD_IN_MS)
    const story = [
      ...abridged(writes.slice(Math.max(0, earlierWrites - 1)), MAX_CALL_LINES),
      ...abridged(faults, MAX_FAULT_LINES)
    ]
    return story.sort((a, b) => a.at - b.at).map(formatLine)
  }
}
