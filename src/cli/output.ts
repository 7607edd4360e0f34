// All that commands print goes through here, so that no text from a record, a file or a peer can steer a terminal.
import { inert } from '../common/errors.js'
import { stringifyJson } from '../http/json.js'

const SLOW_MS = 3_000

/** Waits while the reader is behind. It never rejects: exit.ts decides what broken output means. */
export async function write (data: string | Uint8Array): Promise<void> {
  await new Promise<void>(resolve => {
    if (process.stdout.write(data, () => resolve())) resolve()
  })
}

/** Each argument stays one line. */
export async function print (...lines: string[]): Promise<void> {
  await write(lines.map(line => `${inert(line)}\n`).join(''))
}

/** Advice and progress, on standard error. */
export function note (line: string): void {
  process.stderr.write(`${inert(line)}\n`)
}

/** Explains a wait that has gone on for a few seconds. Call the result when the wait has ended. */
export function noteIfSlow (line: string): () => void {
  const timer = setTimeout(() => note(line), SLOW_MS)
  return () => clearTimeout(timer)
}

/** The escapes of `inert` are JSON's own, so the meaning stays the same. */
export function jsonOf (value: unknown): string {
  return inert(stringifyJson(value))
}

export async function printJson (value: unknown): Promise<void> {
  await write(`${jsonOf(value)}\n`)
}

/** Names and values in two columns, without those that are undefined. */
export function fieldLines (fields: Record<string, string | number | string[] | undefined>): string[] {
  const width = Math.max(...Object.keys(fields).map(name => name.length)) + 2
  return Object.entries(fields).flatMap(([name, value]) => {
    const items = [value ?? []].flat()
    return items.map((item, index) => (index === 0 ? name : '').padEnd(width) + item)
  })
}

const ROWS_PER_BLOCK = 200

/** Aligned under a header on a terminal, and otherwise bare rows with tabs. Resolves with the number of rows. */
export async function printTable (
  header: string[],
  rows: Iterable<string[]> | AsyncIterable<string[]>
): Promise<number> {
  const widths = header.map(() => 0)
  const block: string[][] = []
  const lineOf = (row: string[]): string => {
    if (!process.stdout.isTTY) return row.join('\t')
    return row.map((cell, column) => cell.padEnd(widths[column])).join('  ').trimEnd()
  }
  const flush = async (): Promise<void> => {
    for (const row of block) row.forEach((cell, column) => { widths[column] = Math.max(widths[column], cell.length) })
    await write(block.splice(0).map(row => `${lineOf(row)}\n`).join(''))
  }
  let count = 0
  for await (const row of rows) {
    if (count++ === 0 && process.stdout.isTTY) block.push(header)
    if (block.push(row.map(inert)) >= ROWS_PER_BLOCK) await flush()
  }
  await flush()
  return count
}

/** Byte for byte into a pipe or a file. A terminal gets lines and tabs, and every other control spelt out. */
export async function printRaw (bytes: Uint8Array): Promise<void> {
  if (!process.stdout.isTTY) return write(bytes)
  const text = new TextDecoder().decode(bytes).replace(/\r?\n$/, '')
  // A carriage return is dropped before a line feed, and spelt out anywhere else.
  const safe = text.replace(/\r(?=\n)|([^\r\n\t]+|\r)/g, (_, run = '') => inert(run))
  await write(`${safe}\n`)
}

export function shorten (text: string, maxCharacters: number): string {
  return text.length > maxCharacters ? `${text.slice(0, maxCharacters - 1)}…` : text
}

export function counted (count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

/** One word of a command that the user may paste into a shell. */
export function shellWord (text: string): string {
  if (/^[\w@%+=:,./-]+$/.test(text)) return text
  return process.platform === 'win32' ? `"${text}"` : `'${text.replaceAll("'", "'\\''")}'`
}
