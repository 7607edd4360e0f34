import { BULK } from '../../common/defaults.js'
import { invalidFile } from '../../files/errors.js'
import { readCsv } from './csv.js'
import { readJson, readJsonLines } from './json.js'
import type { RowItem, RowOptions } from './row.js'

type Reader = (text: AsyncIterable<string>, options: RowOptions) => AsyncGenerator<RowItem>

/** Reads CSV, JSON or JSON Lines, whichever the text is. It throws only where no later row can be trusted. */
export async function* readRows (text: AsyncGenerator<string>, options: RowOptions): AsyncGenerator<RowItem> {
  try {
    let head = ''
    while (!tellsFormat(head)) {
      const next = await text.next()
      if (next.done === true) break
      head += next.value
    }
    yield* readerFor(head, options)(prepended(head, text), options)
  } finally {
    await text.return(undefined)
  }
}

async function* prepended (head: string, rest: AsyncIterable<string>): AsyncGenerator<string> {
  yield head
  yield* rest
}

const isJsonLines = (head: string): boolean => /^\{.*\},?[^\S\n]*\n/.test(head.trimStart())

/** Whether enough has been read to tell the format, and to find a table's header and first row. */
function tellsFormat (head: string): boolean {
  if (head.length >= BULK.sampleCharacters) return true
  const neededLines = BULK.maxTitleLines + 1
  return head.split('\n', neededLines + 1).length > neededLines || isJsonLines(head)
}

function readerFor (head: string, options: RowOptions): Reader {
  const start = head.trimStart()
  if (start === '') throw invalidFile(options.source, 'is empty; give a file with rows in it')
  if (/^\[\s*[{\]]/.test(start)) return readJson
  if (start.startsWith('{')) {
    // An object that is laid out over several lines leaves its first one open.
    const isLeftOpen = /^.*[{[,:][^\S\n]*\n[^{]/.test(start)
    return isLeftOpen && !isJsonLines(start) ? readJson : readJsonLines
  }
  if (/\.(jsonl|ndjson)$/i.test(options.source)) return readJsonLines
  return /\.json$/i.test(options.source) ? readJson : (text, options) => readCsv(head, text, options)
}
