// What an import tells its user: progress, notes and faults on standard error, and the totals on standard output.
import { BULK } from '../../common/defaults.js'
import { finishWithoutReader } from '../exit.js'
import { jsonOf, note, print, printJson } from '../output.js'
import { Progress } from './progress.js'
import type { DrsError } from '../../common/errors.js'
import type { ImportOutcome } from '../../service/interface.js'

/** `valid` is a dry run's word for what it would hand to the daemon. */
export type Outcome = ImportOutcome | 'valid'

/** A row's line, or the number of a record in a CAR file. */
export type Place = { line: number } | { record: number }

export class Report {
  private readonly progress = new Progress()
  private readonly totals: Partial<Record<Outcome | 'failed', number>>
  private readonly notes = new Set<string>()
  private readonly showsProgress: boolean
  private count = 0

  constructor (private readonly source: string, private readonly json: boolean, isDryRun: boolean) {
    this.totals = isDryRun
      ? { valid: 0, expired: 0, failed: 0 }
      : { stored: 0, unchanged: 0, stale: 0, expired: 0, failed: 0 }
    // The rows that such a run prints would run into the bar.
    this.showsProgress = !(isDryRun && json && process.stdout.isTTY)
  }

  get isEmpty (): boolean {
    return this.count === 0
  }

  get hasFailures (): boolean {
    return this.totals.failed !== 0
  }

  /** Says each thing once. */
  note (text: string): void {
    if (this.notes.has(text) || this.notes.size >= BULK.maxNotes) return
    this.notes.add(text)
    this.tell(text)
  }

  add (place: Place, result: Outcome | DrsError, fraction?: number): void {
    const total = typeof result === 'string' ? result : 'failed'
    this.totals[total] = (this.totals[total] ?? 0) + 1
    if (typeof result !== 'string') {
      const { code, message } = result
      const where = 'line' in place ? `line ${place.line}` : `record ${place.record}`
      this.tell(`${this.source}: ${where}: ${message} (${code})`, { ...place, error: { code, message } })
    }
    this.count++
    if (this.showsProgress) this.progress.show(this.count, fraction)
  }

  /** Waits while standard error's reader is behind, or a file of bad rows would pile up in memory. */
  async flush (): Promise<void> {
    if (process.stderr.writableNeedDrain) await new Promise(resolve => process.stderr.write('', resolve))
  }

  async printTotals (): Promise<void> {
    // The exit code, and perhaps an error, are still to come.
    finishWithoutReader()
    this.progress.clear()
    if (this.json) return printJson(this.totals)
    // The first total is shown even when it is 0.
    const parts = Object.entries(this.totals)
      .filter(([, count], index) => index === 0 || count > 0)
      .map(([name, count]) => `${count} ${name}`)
    const remark = 'valid' in this.totals ? ' This was a dry run, so nothing was stored.' : ''
    await print(`${parts.join(', ')}.${remark}`)
  }

  /** Unlike a note, however many there have been. */
  tell (text: string, data: object = { note: text }): void {
    this.progress.clear()
    note(this.json ? jsonOf(data) : text)
  }
}
