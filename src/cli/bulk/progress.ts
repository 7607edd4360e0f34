import { counted } from '../output.js'

const REDRAW_MS = 100
const MAX_BAR_CELLS = 30
const CLEAR_LINE = '\r\x1b[K'

/** One line that redraws itself on standard error, if that is a terminal. */
export class Progress {
  private readonly isShown = process.stderr.isTTY && process.env.TERM !== 'dumb'
  private drawnAt = -Infinity

  /** Without `fraction`, from 0 to 1, there is only the count. */
  show (records: number, fraction?: number): void {
    if (!this.isShown || performance.now() - this.drawnAt < REDRAW_MS) return
    this.drawnAt = performance.now()
    // A line that wraps could not be cleared.
    const width = (process.stderr.columns || 80) - 1
    const cells = Math.max(0, Math.min(MAX_BAR_CELLS, width - 24))
    const bar = fraction == null ? '' : barOf(fraction, cells)
    process.stderr.write(CLEAR_LINE + `${bar}${counted(records, 'record')}`.slice(0, width))
  }

  /** Makes room for other output. */
  clear (): void {
    if (this.drawnAt > -Infinity) process.stderr.write(CLEAR_LINE)
    this.drawnAt = -Infinity
  }
}

function barOf (fraction: number, cells: number): string {
  const filled = '#'.repeat(Math.floor(fraction * cells))
  return `[${filled.padEnd(cells, '-')}] ${Math.floor(fraction * 100)}% `
}
