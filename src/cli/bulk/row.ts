// What rows have in common, whatever their file's format.
import { CID } from 'multiformats/cid'
import { DrsError } from '../../common/errors.js'
import { parseJson } from '../../http/json.js'
import { parseExpiry } from '../../files/expiry.js'
import type { DateOptions } from '../../files/dates.js'
import type { LifeOptions } from '../../record/life.js'

export interface Row extends LifeOptions {
  key: string
  id: string
  value: unknown
}

/** `line` is where the row starts, from 1, and `size` is the length of its text. */
export type RowItem = { line: number, size: number, row: Row, error?: undefined } | { line: number, error: DrsError }

export interface RowOptions extends DateOptions {
  /** Names the file in errors, and its extension helps to tell the format. */
  source: string
  /** Reads the values of a table as JSON. */
  valueFormat?: 'text' | 'json'
  /** Told of each thing that is passed over, or assumed. */
  onNote(note: string): void
}

const COLUMNS = ['key', 'value', 'id', 'expires'] as const
export type Column = typeof COLUMNS[number]

export const badRow = (message: string): DrsError => new DrsError('ERR_INVALID_ROW', message)

/** Goes by the letters alone, whatever their case and the spaces around them. */
export function columnOf (name: string): Column | undefined {
  const plain = name.replace(/\p{Cf}/gu, '').trim().toLowerCase()
  return COLUMNS.find(column => column === plain)
}

export function parseValue (text: string): unknown {
  return parseJson(text, link => CID.parse(link))
}

/** Turns the failure of `read` into an item, so that the next row is still read. */
export function itemOf (line: number, size: number, read: () => Row): RowItem {
  try {
    return { line, size, row: read() }
  } catch (error) {
    if (!(error instanceof DrsError)) throw error
    return { line, error: error.code === 'ERR_INVALID_ARGUMENT' ? badRow(error.message) : error }
  }
}

export function rowOf (
  { key = '', id = '', expires = '' }: Partial<Record<Column, string>>,
  value: unknown,
  options: RowOptions
): Row {
  if (key === '') throw badRow('The row has no key; give it one, or remove it')
  if (value === undefined) throw badRow('The row has no value; give it one, or remove it')
  return { key, id, value, ...(expires.trim() === '' ? {} : parseExpiry(expires, options)) }
}
