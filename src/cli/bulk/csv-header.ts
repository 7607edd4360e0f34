// A table's header says where its rows start, what parts its cells, and what they mean.
import { parse } from 'csv-parse/sync'
import { BULK } from '../../common/defaults.js'
import { quote } from '../../common/errors.js'
import { invalidFile } from '../../files/errors.js'
import { columnOf } from './row.js'
import type { Column, RowOptions } from './row.js'

export interface Header {
  /** From 1. */
  line: number
  delimiter: string
  names: string[]
  /** What each column holds, or undefined for one that is ignored. */
  columns: Array<Column | undefined>
  /** Whether the spaces before cells, and after them, are layout rather than data. */
  padding: { ltrim: boolean, rtrim: boolean }
}

const DELIMITERS = [',', ';', '\t', '|']

export function findHeader (head: string, options: RowOptions): Header {
  const lines = head.split('\n')
  for (const [index, text] of lines.slice(0, BULK.maxTitleLines).entries()) {
    for (const delimiter of DELIMITERS) {
      const names = cellsOf(text, delimiter)
      const columns = names.map(columnOf)
      if (!columns.includes('key') || !columns.includes('value')) continue
      const repeated = columns.find((column, at) => column != null && columns.indexOf(column) < at)
      if (repeated != null) {
        const fault = `has two columns named ${repeated} in line ${index + 1}`
        throw invalidFile(options.source, `${fault}; remove or rename one`)
      }

      const hasTitle = lines.slice(0, index).some(line => !/^(sep=.|[\s,;|"]*)$/i.test(line))
      if (hasTitle) options.onNote(`The header is in line ${index + 1}. What is above it is ignored.`)
      const ignored = names.filter((name, at) => columns[at] == null && name !== '')
      for (const name of ignored) options.onNote(`The column ${quote(name)} is ignored.`)
      const firstRow = lines.slice(index + 1).find(line => !/^[\s,;|]*$/.test(line)) ?? ''
      return { line: index + 1, delimiter, names, columns, padding: paddingOf([text, firstRow], delimiter) }
    }
  }
  const first = lines.find(line => line.trim() !== '') ?? ''
  const fault = `has no header with the columns key and value (it starts with ${quote(first)})`
  throw invalidFile(options.source, `${fault}; add a first line such as key,value,id,expires`)
}

function cellsOf (line: string, delimiter: string): string[] {
  try {
    return parse(line, { delimiter, trim: true, relax_quotes: true })[0] ?? []
  } catch {
    return []
  }
}

/** Only spaces that the header and the first row both have, beside the first delimiter, are taken for layout. */
function paddingOf (lines: string[], delimiter: string): Header['padding'] {
  const isSpaceAt = (offset: number): boolean => lines.every(line => line[line.indexOf(delimiter) + offset] === ' ')
  const hasSpaceBefore = lines.every(line => line.includes(` ${delimiter}`))
  return { ltrim: isSpaceAt(1), rtrim: isSpaceAt(1) && hasSpaceBefore }
}
