// Rows from a table with commas, semicolons, tabs or bars.
import { CsvError, parse } from 'csv-parse'
import { parse as parseWhole } from 'csv-parse/sync'
import { BULK } from '../../common/defaults.js'
import { invalidFile } from '../../files/errors.js'
import { findHeader } from './csv-header.js'
import { badRow, columnOf, itemOf, parseValue, rowOf } from './row.js'
import type { Header } from './csv-header.js'
import type { Column, Row, RowItem, RowOptions } from './row.js'
import type { Options } from 'csv-parse'

interface Cells {
  line: number
  cells: string[]
  /** As in the file. */
  raw: string
}

const CLOSE_THE_QUOTE = 'close it, and double any quote inside the cell'

/** `head` is the start of `chunks`, with the header and the first row in it. */
export async function* readCsv (
  head: string,
  chunks: AsyncIterable<string>,
  options: RowOptions
): AsyncGenerator<RowItem> {
  const header = findHeader(head, options)
  let maxCells: number | undefined
  for await (const found of readCells(chunks, header, options)) {
    const { line, cells, raw } = found
    if (repeatsHeader(cells, header)) {
      options.onNote('Rows that repeat the header are ignored.')
    } else if (cells.some(cell => cell.trim() !== '')) {
      // Some tools end each row with a delimiter. One more than the first row has comes from a cell that lacks its
      // quotes.
      const allowed = maxCells ??= Math.max(header.names.length, cells.length)
      yield itemOf(line, raw.length, () => rowIn(found, header, allowed, options))
    }
  }
}

function repeatsHeader (cells: string[], { columns }: Header): boolean {
  return columns.every((column, at) => column == null || columnOf(cells[at] ?? '') === column)
}

function dialectOf ({ delimiter, padding }: Header): Options {
  return { delimiter, ...padding, record_delimiter: '\n', relax_column_count: true }
}

async function* readCells (chunks: AsyncIterable<string>, header: Header, options: RowOptions): AsyncGenerator<Cells> {
  const found: Cells[] = []
  let line = header.line + 1
  let unparsed = 0
  const parser = parse({
    ...dialectOf(header),
    raw: true,
    // A quote inside a cell, as in 5" disk, is part of it.
    relax_quotes: true,
    // Beyond this, a line of nothing but delimiters would cost more than its length.
    ignore_last_delimiters: BULK.maxColumns,
    on_record: (parsed: unknown) => {
      const { record: cells, raw } = parsed as { record: string[], raw: string }
      found.push({ line, cells, raw })
      line += lineEndsIn(cells) + 1
      unparsed = 0
      return null
    }
  }).on('error', () => {})

  const feed = async function* (text?: string): AsyncGenerator<Cells> {
    unparsed += text?.length ?? 0
    const error = await new Promise<unknown>(resolve => {
      if (text == null) parser.end(resolve as () => void)
      else parser.write(text, resolve)
    })
    yield* found.splice(0)
    if (error instanceof CsvError) {
      const fault = `has a quote in the row at line ${line} that is not closed at the end of its cell`
      throw invalidFile(options.source, `${fault}; ${CLOSE_THE_QUOTE}`)
    }
    if (error != null) throw error
    if (unparsed > BULK.maxRecordBytes) {
      throw invalidFile(
        options.source,
        `has a row of over ${BULK.maxRecordBytes} characters at line ${line}; shorten it, or close its quote`
      )
    }
  }

  // The title and the header never reach the parser, which a stray quote in them would lead astray.
  let linesToSkip = header.line
  for await (let chunk of chunks) {
    for (; linesToSkip > 0 && chunk.includes('\n'); linesToSkip--) chunk = chunk.slice(chunk.indexOf('\n') + 1)
    if (linesToSkip === 0) yield* feed(chunk)
  }
  yield* feed()
}

function lineEndsIn (cells: string[]): number {
  return cells.reduce((count, cell) => cell.includes('\n') ? count + cell.split('\n').length - 1 : count, 0)
}

function rowIn ({ line, cells, raw }: Cells, header: Header, maxCells: number, options: RowOptions): Row {
  const lineEnds = lineEndsIn(cells)
  if (lineEnds > 0 && !isStrict(raw, header)) {
    throw badRow(`A quote is not closed, so the row runs on to line ${line + lineEnds}; ${CLOSE_THE_QUOTE}`)
  }
  // Spreadsheets pad a header with empty cells, and only a leading one, over row numbers, has anything below it.
  const width = header.names.findLastIndex(name => name !== '') + 1
  if (cells.length > maxCells || cells.slice(width).some(cell => cell.trim() !== '')) {
    const remedy = `put double quotes around a cell that has ${JSON.stringify(header.delimiter)} in it`
    throw badRow(`The row has more cells than the header's ${width}; ${remedy}`)
  }
  const cell = (column: Column): string | undefined => cells[header.columns.indexOf(column)]
  const text = cell('value')
  const value = text != null && options.valueFormat === 'json' ? parseValue(text) : text
  return rowOf({ key: cell('key')?.trim(), id: cell('id')?.trim(), expires: cell('expires') }, value, options)
}

/** A quote that was left open swallows lines up to the next one, and lenient parsing would pass that for a cell. */
function isStrict (raw: string, header: Header): boolean {
  try {
    parseWhole(raw, dialectOf(header))
    return true
  } catch {
    return false
  }
}
