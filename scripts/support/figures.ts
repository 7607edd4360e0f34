// Timing and reporting for the scripts that measure.
import { cpus, totalmem } from 'node:os'
import { inTurn } from './in-turn.js'

export function percentile (samples: number[], share: number): number {
  return [...samples].sort((a, b) => a - b)[Math.min(samples.length - 1, Math.floor(share * samples.length))]
}

export const median = (samples: number[]): number => percentile(samples, 0.5)
export const sum = (numbers: number[]): number => numbers.reduce((total, number) => total + number, 0)
export const range = (count: number): number[] => Array.from({ length: count }, (_, index) => index)

/** Three significant digits, or the whole number. */
export function figure (value: number): string {
  return value >= 100 ? Math.round(value).toLocaleString('en-US') : value.toPrecision(3)
}

export async function timeMs (work: () => Promise<unknown>): Promise<number> {
  const start = performance.now()
  await work()
  return performance.now() - start
}

/** Calls `work` for 0 to `count` - 1, `inFlight` at a time, and resolves with how long each call took. */
export async function timeEach (count: number, inFlight: number, work: (index: number) => Promise<unknown>): Promise<number[]> {
  const times: number[] = []
  await inTurn(count, inFlight, async index => {
    const start = performance.now()
    await work(index)
    times.push(performance.now() - start)
  })
  return times
}

export function table (head: string[], rows: Array<Array<string | number>>): string {
  const line = (cells: Array<string | number>): string => `| ${cells.map(cell => typeof cell === 'number' ? figure(cell) : cell).join(' | ')} |`
  return [line(head), `|${'---|'.repeat(head.length)}`, ...rows.map(line)].join('\n')
}

export function hardware (): string {
  return `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, ${process.platform}, Node ${process.versions.node}`
}
