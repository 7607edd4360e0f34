import { BULK } from '../../common/defaults.js'
import { invalidFile } from '../../files/errors.js'
import { readCsv } from './csv.js'
import { readJson, readJsonLines } from './json.js'
import type { RowItem, RowOptions } from './row.js'

/** Reads CSV, JSON or JSON Lines, whichever the text is. It throws only where no later row can be trusted. */
export async function* readRows (text: AsyncGenerator<string>, options: RowOptions): AsyncGenerator<RowItem> {
  try {
    let head = ''
    while (head.length < BULK.sampleCharacters && head.split('\n', BULK.maxTitleLines + 2).length <= BULK.maxTitleLines + 1 && !isJsonLines(head)) {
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

function readerFor (head: string, options: RowOptions): (text: AsyncIterable<string>, options: RowOptions) => AsyncGenerator<RowItem> {
  const start = head.trimStart()
  if (start === '') throw invalidFile(options.source, 'is empty; give a file with rows in it')
  if (/^\[\s*[{\]]/.test(start)) return readJson
  // An object that is laid out over several lines leaves its first one open.
  if (start.startsWith('{')) return /^.*[{[,:][^\S\n]*\n[^{]/.test(start) && !isJsonLines(start) ? readJson : readJsonLines
  if (/\.(jsonl|ndjson)$/i.test(options.source)) return readJsonLines
  return /\.json$/i.test(options.source) ? readJson : (text, options) => readCsv(head, text, options)
}
