// Rows from JSON Lines, and from JSON: a list of objects, or objects one after another.
import { isMap } from '../../common/cbor.js'
import { BULK } from '../../common/defaults.js'
import { quote } from '../../common/errors.js'
import { invalidFile } from '../../files/errors.js'
import { badRow, columnOf, itemOf, parseValue, rowOf } from './row.js'
import type { Column, Row, RowItem, RowOptions } from './row.js'
import type { DrsError } from '../../common/errors.js'

/** What `drs get --json` prints beside a row's own fields. */
const RECORD_FIELDS = ['cid', 'signer', 'owner', 'version', 'scheme', 'parent']
const TOO_LONG = `is over ${BULK.maxRecordBytes} characters, more than a record can hold`
const SAMPLE_ROW = '{"key": "k", "value": "v"}'

export async function* readJsonLines (chunks: AsyncIterable<string>, options: RowOptions): AsyncGenerator<RowItem> {
  let line = 1
  let text = ''
  const take = (): RowItem[] => {
    if (text.length > BULK.maxRecordBytes) {
      return [{ line, error: badRow(`The line ${TOO_LONG}; put each row on a line of its own`) }]
    }
    // Trimming also drops the byte-order mark of a file that was appended.
    const json = text.trim().replace(/(?<=\}),$/, '')
    return json === '' ? [] : [itemOf(line, json.length, () => rowIn(json, options))]
  }
  for await (const chunk of chunks) {
    for (const [index, part] of chunk.split('\n').entries()) {
      if (index > 0) {
        yield* take()
        text = ''
        line++
      }
      if (text.length <= BULK.maxRecordBytes) text += part
    }
  }
  yield* take()
}

export async function* readJson (chunks: AsyncIterable<string>, options: RowOptions): AsyncGenerator<RowItem> {
  const splitter = new Splitter(options)
  for await (const chunk of chunks) {
    for (const { line, text } of splitter.split(chunk)) yield itemOf(line, text.length, () => rowIn(text, options))
  }
  splitter.end()
}

/** Finds where each object starts and ends, so that only one is held at a time. Parsing it finds the other faults. */
class Splitter {
  private line = 1
  private isInList = false
  private isInString = false
  private isEscaped = false
  private depth = 0
  private current = { line: 1, text: '' }

  constructor (private readonly options: RowOptions) {}

  * split (chunk: string): Generator<{ line: number, text: string }> {
    let start = 0
    for (let at = 0; at < chunk.length; at++) {
      const char = chunk[at]
      if (this.depth === 0) {
        if (char === '{') {
          this.depth = 1
          this.current = { line: this.line, text: '' }
          start = at
        } else {
          this.between(char, chunk.slice(at, at + 20))
        }
      } else if (this.closes(char)) {
        yield { line: this.current.line, text: this.current.text + chunk.slice(start, at + 1) }
      }
      if (char === '\n') this.line++
    }
    if (this.depth > 0 && (this.current.text += chunk.slice(start)).length > BULK.maxRecordBytes) {
      throw this.error(`has an object at line ${this.current.line} that ${TOO_LONG}; make the file a list of rows`)
    }
  }

  end (): void {
    if (this.depth > 0) {
      const fault = `ends inside the object that starts at line ${this.current.line}`
      throw this.error(`${fault}; it is cut short, or lacks a bracket`)
    }
    if (this.isInList) {
      throw this.error('ends before its list does, so rows may be missing; use a whole copy, or add the closing ]')
    }
  }

  private between (char: string, near: string): void {
    if (char === (this.isInList ? ']' : '[')) {
      this.isInList = !this.isInList
    } else if (!/[\s,]/.test(char)) {
      const fault = `has ${quote(near.split('\n')[0])} at line ${this.line}, where a row should start`
      throw this.error(`${fault}; write a list like [${SAMPLE_ROW}]`)
    }
  }

  private closes (char: string): boolean {
    if (this.isInString) {
      if (char === '\n') {
        const fault = `has a quote at line ${this.line} that is not closed`
        throw this.error(`${fault}; close it, or write a line end inside text as \\n`)
      }
      this.isInString = this.isEscaped || char !== '"'
      this.isEscaped = !this.isEscaped && char === '\\'
    } else if (char === '"') {
      this.isInString = true
    } else if (char === '{' || char === '[') {
      this.depth++
    } else if (char === '}' || char === ']') {
      return --this.depth === 0
    }
    return false
  }

  private error (fault: string): DrsError {
    return invalidFile(this.options.source, fault)
  }
}

function rowIn (json: string, options: RowOptions): Row {
  const object = parseValue(json)
  if (!isMap(object)) throw badRow(`The row is not an object; write one like ${SAMPLE_ROW}`)
  if (object.sealed === true) {
    const fault = 'The row comes from a sealed record, and would be published in the clear'
    throw badRow(`${fault}; move it with drs export, or remove "sealed"`)
  }
  const fields: Partial<Record<Column, unknown>> = {}
  for (const [name, content] of Object.entries(object)) {
    const column = columnOf(name)
    if (column != null && column in fields) throw badRow(`The row has two fields named ${column}; remove one`)
    if (column != null) fields[column] = content
    else if (!RECORD_FIELDS.includes(name)) options.onNote(`The field ${quote(name)} is ignored.`)
  }
  if (!('key' in fields || 'value' in fields)) {
    throw badRow(`The object has neither key nor value; give a list of rows like ${SAMPLE_ROW}, with nothing around it`)
  }
  // Most tools write null for a blank, but in a printed record it stands for no end.
  const expires = fields.expires === null && 'cid' in object ? 'never' : textOf(fields, 'expires')
  return rowOf({ key: textOf(fields, 'key'), id: textOf(fields, 'id'), expires }, fields.value, options)
}

function textOf (fields: Partial<Record<Column, unknown>>, column: Column): string | undefined {
  const content = fields[column]
  if (content == null) return undefined
  const isWholeNumber = typeof content === 'bigint' || Number.isSafeInteger(content)
  if (typeof content === 'string' || isWholeNumber) return String(content)
  throw badRow(`The row's ${column} is neither text nor a whole number; put it in quotes`)
}
