// Reads a file into a target, and reports on each of its rows or records in the file's order.
import { DrsError } from '../../common/errors.js'
import { stringifyJson } from '../../http/json.js'
import { readArchive } from '../../files/archive.js'
import { decodeTextStream } from '../../files/text.js'
import { print } from '../output.js'
import { sendInBatches } from './batches.js'
import { Repeats } from './repeats.js'
import { readRows } from './rows.js'
import type { Outcome, Place, Report } from './report.js'
import type { Row } from './row.js'
import type { Source } from './source.js'
import type { Target } from './target.js'
import type { DateOrder } from '../../files/dates.js'
import type { Bundle } from '../../record/blocks.js'
import type { LifeOptions } from '../../record/life.js'

export interface RowFlags {
  encoding?: string
  dateOrder?: DateOrder
  valueFormat?: 'text' | 'json'
  /** For rows that have none of their own. */
  expires?: LifeOptions
  json?: boolean
}

interface Entry<T> {
  place: Place
  content: T | DrsError
  size: number
  /** How far into the file it is. */
  fraction?: number
}

export async function loadRecords (source: Source, target: Target, report: Report): Promise<void> {
  const entries = async function* (): AsyncGenerator<Entry<Bundle>> {
    for await (const item of readArchive(source.bytes.rest(), source.name)) {
      const size = 'bundle' in item ? item.bundle.blocks.reduce((sum, { bytes }) => sum + bytes.byteLength, 0) : 0
      const content = 'bundle' in item ? item.bundle : item.error
      yield { place: { record: item.number }, content, size, fraction: source.fraction() }
    }
  }
  await load(entries(), target.import, report)
}

export async function loadRows (source: Source, target: Target, report: Report, flags: RowFlags): Promise<void> {
  const { encoding, dateOrder, valueFormat, expires, json } = flags
  const text = decodeTextStream(source.bytes.rest(), {
    source: source.name,
    encoding,
    remedy: 'save it as UTF-8, or name its code page, as in --encoding windows-1252'
  })
  const rows = readRows(text, {
    source: source.name,
    valueFormat,
    dateOrder,
    orderRemedy: 'say which with --date-order dmy or --date-order mdy',
    onNoOffset: () => report.note('Dates and times with no offset are read as UTC.'),
    onNote: note => report.note(note)
  })
  const withLife = (row: Row): Row => row.expires == null && row.expiresInMs == null ? { ...row, ...expires } : row
  const entries = async function* (): AsyncGenerator<Entry<Row>> {
    for await (const item of rows) {
      const content = item.error ?? withLife(item.row)
      const size = item.error == null ? item.size : 0
      yield { place: { line: item.line }, content, size, fraction: source.fraction() }
    }
  }
  const repeats = new Repeats()
  await load(entries(), target.publish, report, async (place, row, outcome) => {
    if ('line' in place) repeats.add(place.line, row)
    if (outcome === 'valid' && json === true) await printRow(place, row)
  })
  const warning = repeats.describe()
  if (warning != null) report.tell(warning)
}

/** Shows how a dry run read a row. */
async function printRow (place: Place, { key, id, value, expires, expiresInMs }: Row): Promise<void> {
  const life = expiresInMs === Infinity ? 'never' : expiresInMs == null ? expires : `${expiresInMs / 1_000}s`
  await print(stringifyJson({ ...place, key, id, value, expires: life }))
}

async function load<T> (
  entries: AsyncIterable<Entry<T>>,
  send: (contents: T[]) => Promise<Array<Outcome | DrsError>>,
  report: Report,
  onDone?: (place: Place, content: T, outcome: Outcome) => Promise<void>
): Promise<void> {
  await sendInBatches(entries, ({ size }) => size, async batch => {
    const contents = batch.map(({ content }) => content)
    const readable = contents.filter((content): content is T => !(content instanceof DrsError))
    const results = (await send(readable)).values()
    for (const { place, content, fraction } of batch) {
      const result = content instanceof DrsError ? content : results.next().value as Outcome | DrsError
      if (typeof result === 'string') await onDone?.(place, content as T, result)
      report.add(place, result, fraction)
    }
    await report.flush()
  })
}
