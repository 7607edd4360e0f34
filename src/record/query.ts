import { CID } from 'multiformats/cid'
import { compareText, utf8Length } from '../common/bytes.js'
import { isCount, isMap } from '../common/cbor.js'
import { SERVICE } from '../common/defaults.js'
import { DrsError, quote } from '../common/errors.js'
import { formatKey, isBelow, parseKey } from './key.js'
import type { DrsRecord } from './result.js'

/** `value.a.b` reaches into maps and lists. */
export type Field = 'key' | 'signer' | 'id' | 'scheme' | 'version' | 'expires' | 'value' | `value.${string}`

/** `^=` matches the start of text. */
export type Operator = '=' | '!=' | '<' | '<=' | '>' | '>=' | '^='

export type Operand = string | number | boolean | null

export interface Comparison {
  field: Field
  op: Operator
  /** Text is read as the field's own type, so `'80'` equals the number 80, and `'007'` the text `007`. */
  value: Operand | Date
}

/** Text is a comparison such as `value.region=eu`. A function runs on the reader alone, and saves no traffic. */
export type Filter = Comparison | string | ((record: DrsRecord) => boolean)

/** Text is a field, with `-` in front to descend. */
export type Order = { field: Field, descending?: boolean } | string | ((a: DrsRecord, b: DrsRecord) => number)

export interface Selection {
  /**
   * Selects ids strictly below it: `/foo` gives `/foo/bar`, and neither `/foobar` nor `/foo`. `list` matches path keys
   * and names too.
   */
  prefix?: string
  filters?: Filter[]
}

/** Applied in this order: prefix, filters, orders, offset, limit. */
export interface Query extends Selection {
  /** Each later order breaks the ties of those before it. */
  orders?: Order[]
  offset?: number
  limit?: number
}

/** A query whose results leave out values. */
export interface KeysQuery extends Query {
  keysOnly: true
  returnExpirations?: boolean
  returnSizes?: boolean
}

export interface RecordSummary
  extends Pick<DrsRecord, 'key' | 'name' | 'cid' | 'signer' | 'id' | 'version' | 'expires'> {
  /** As on a whole record. */
  unconfirmed?: true
  /** Of the encoded value, in bytes. */
  size?: number
}

export interface WireComparison extends Comparison {
  value: Operand
}

const FIELD = /^(key|signer|id|scheme|version|expires|value|value\..+)$/s
const COMPARISON = /^(.+?)\s*(!=|<=|>=|\^=|=|<|>)(.*)$/s
const DIRECTION = /^(desc|dir|direction|order|reverse|asc|ascending)$/
const NUMBER = /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i
const ISO_DATE = /^\d{4}-\d\d-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/
const TESTS: Record<Exclude<Operator, '^='>, (order: number) => boolean> = {
  '=': order => order === 0,
  '!=': order => order !== 0,
  '<': order => order < 0,
  '<=': order => order <= 0,
  '>': order => order > 0,
  '>=': order => order >= 0
}

const invalid = (message: string): DrsError => new DrsError('ERR_INVALID_ARGUMENT', message)

/** A prefix and filters, checked and ready to apply. */
export class Matcher {
  readonly prefix: string
  readonly comparisons: WireComparison[]
  readonly functions: Array<(record: DrsRecord) => boolean>

  constructor ({ prefix = '', filters = [] }: Selection, private readonly matchesKeyPaths = false) {
    if (typeof prefix !== 'string' || utf8Length(prefix) > SERVICE.maxFilterBytes) {
      throw invalid(`A prefix must be text of at most ${SERVICE.maxFilterBytes} bytes`)
    }
    if (!Array.isArray(filters) || filters.length > SERVICE.maxFilters) {
      throw invalid(`Give a list of at most ${SERVICE.maxFilters} filters`)
    }
    this.prefix = prefix
    this.functions = filters.filter(filter => typeof filter === 'function')
    this.comparisons = filters.filter(filter => typeof filter !== 'function').map(parseComparison)
  }

  matches (record: DrsRecord): boolean {
    return this.hasPrefix(record) &&
      this.comparisons.every(comparison => holds(comparison, record)) &&
      this.functions.every(filter => verdictOf(filter(record)))
  }

  /** For a replica, which cannot open a sealed value and counts a time to live from its own receipt. */
  mayMatch (record: DrsRecord, hasRelativeExpiry: boolean): boolean {
    const isUnknown = (field: Field): boolean => {
      if (field === 'expires') return hasRelativeExpiry
      return record.sealed === true && field.startsWith('value')
    }
    return this.hasPrefix(record) &&
      this.comparisons.every(comparison => isUnknown(comparison.field) || holds(comparison, record))
  }

  private hasPrefix ({ id, key, name }: DrsRecord): boolean {
    if (isBelow(id, this.prefix) || (name != null && isBelow(name, this.prefix))) return true
    const rule = this.matchesKeyPaths ? parseKey(key, Infinity).rule : undefined
    return rule != null && rule.kind !== 'open' && isBelow(rule.path, this.prefix)
  }
}

/** A promise would pass for a match. */
function verdictOf (verdict: unknown): boolean {
  if (verdict instanceof Promise) throw invalid('A filter must answer at once; it cannot be an async function')
  return Boolean(verdict)
}

type Comparator = (a: DrsRecord, b: DrsRecord) => number

/** One comparator for all of `orders`, or undefined when there are none. */
export function compileOrders (orders: Order[] = []): Comparator | undefined {
  if (!Array.isArray(orders) || orders.length > SERVICE.maxFilters) {
    throw invalid(`Give a list of at most ${SERVICE.maxFilters} orders`)
  }
  const comparators = orders.map(comparatorOf)
  if (comparators.length === 0) return undefined
  return (a, b) => comparators.reduce((order, compare) => order || compare(a, b), 0)
}

function comparatorOf (order: Order): Comparator {
  if (typeof order === 'function') return checked(order)
  const stray = typeof order === 'object' ? Object.keys(order ?? {}).find(name => DIRECTION.test(name)) : undefined
  if (stray != null) throw invalid(`An order has no ${quote(stray)}; write { field, descending: true }`)
  const { field, descending } = typeof order === 'string'
    ? { field: order.replace(/^[-+]/, ''), descending: order.startsWith('-') }
    : order ?? {}
  checkField(field)
  const direction = descending === true ? -1 : 1
  const read = (record: DrsRecord): unknown => (field === 'key' ? record.name : undefined) ?? readField(record, field)
  return (a, b) => direction * compareAny(read(a), read(b))
}

/** The fields in orders that have been compiled. */
export function fieldsOf (orders: Order[] = []): Field[] {
  const named = orders.filter(order => typeof order !== 'function')
  return named.map(order => typeof order === 'string' ? order.replace(/^[-+]/, '') as Field : order.field)
}

/** A sort takes any function, and with the wrong kind leaves the records in no order. */
function checked (compare: Comparator): Comparator {
  const advice = 'An order that is a function takes two records, and returns a number, as for Array.sort'
  if (compare.length === 1) throw invalid(advice)
  return (a, b) => {
    const order: unknown = compare(a, b)
    if (typeof order === 'boolean' || order instanceof Promise) throw invalid(advice)
    return order as number
  }
}

export function checkPaging ({ offset = 0, limit = 0 }: Query): void {
  if (!isCount(offset) || !isCount(limit)) throw invalid('offset and limit must be whole numbers, 0 or more')
}

function checkField (field: unknown): asserts field is Field {
  if (typeof field !== 'string' || !FIELD.test(field) || utf8Length(field) > SERVICE.maxFilterBytes) {
    const fields = 'key, signer, id, scheme, version, expires, value or value.<name>'
    throw invalid(`There is no field ${quote(String(field))}; use ${fields}`)
  }
}

/** The field, operator and value of a filter, unchecked. Text that is no comparison has none of them. */
function partsOf (filter: Comparison | string): [field?: string, op?: string, value?: Comparison['value']] {
  if (typeof filter !== 'string') return [filter?.field, filter?.op, filter?.value]
  if (filter.length > 2 * SERVICE.maxFilterBytes) {
    throw invalid(`A filter has at most ${SERVICE.maxFilterBytes} bytes on each side`)
  }
  const match = COMPARISON.exec(filter.trim())
  return match == null ? [] : [match[1].trim(), match[2], match[3].trim()]
}

function isOperand (value: unknown): value is Operand {
  if (typeof value === 'string') return utf8Length(value) <= SERVICE.maxFilterBytes
  return value === null || typeof value === 'boolean' || Number.isFinite(value)
}

export function parseComparison (filter: Comparison | string): WireComparison {
  const [field, op, given] = partsOf(filter)
  if (typeof op !== 'string' || (op !== '^=' && !Object.hasOwn(TESTS, op))) {
    const subject = typeof filter === 'string' ? quote(filter) : 'This'
    const advice = 'write a field, one of = != < <= > >= ^=, and a value, like value.region=eu'
    throw invalid(`${subject} is not a filter; ${advice}`)
  }
  checkField(field)
  const value = given instanceof Date ? given.getTime() : given
  if (!isOperand(value)) {
    const wanted = `a number, a boolean, null, a Date, or text of at most ${SERVICE.maxFilterBytes} bytes`
    throw invalid(`Compare ${quote(field)} with ${wanted}`)
  }
  return { field, op: op as Operator, value: op === '^=' ? value : operandFor(field, value) }
}

function operandFor (field: Field, value: Operand): Operand {
  if (typeof value !== 'string') return value
  if (field === 'key' || field === 'signer') return formatKey(value)
  if ((field !== 'version' && field !== 'expires') || NUMBER.test(value)) return value
  if (field === 'expires' && value === 'never') return Number.MAX_VALUE
  if (field === 'expires' && ISO_DATE.test(value) && !Number.isNaN(Date.parse(value))) return Date.parse(value)
  const wanted = field === 'version' ? 'a number' : 'a date like 2030-01-31T12:00Z, or never'
  throw invalid(`Compare ${field} with ${wanted}, not ${quote(value)}`)
}

export function readField (record: DrsRecord, field: Field): unknown {
  switch (field) {
    case 'key': return formatKey(record.key)
    case 'signer': return record.signer.toString()
    case 'scheme': return record.scheme.toString()
    case 'expires': return record.expires?.getTime() ?? Number.MAX_VALUE
    case 'id':
    case 'version': return record[field]
  }
  let value = record.value
  for (const name of field.split('.').slice(1)) {
    const isReachable = isMap(value) || (Array.isArray(value) && name !== 'length')
    value = isReachable && Object.hasOwn(value as object, name) ? (value as Record<string, unknown>)[name] : undefined
  }
  return value instanceof CID ? value.toString() : value
}

/** A field that is missing, or of another type, is unequal, and neither less nor greater. */
function holds ({ field, op, value }: WireComparison, record: DrsRecord): boolean {
  const actual = readField(record, field)
  const starts = (text: unknown): boolean => typeof text === 'string' && text.startsWith(String(value))
  if (op === '^=') return starts(actual) || (field === 'key' && starts(record.name))
  const wanted = operandLike(actual, value)
  return TESTS[op](rankOf(actual) === rankOf(wanted) ? compareAny(actual, wanted) : NaN)
}

/** A number, or a release's such as v1.10.0, written as text. */
export function isNumeral (value: unknown): value is string {
  return typeof value === 'string' && (NUMBER.test(value) || /^v?\d+(\.\d+){1,2}$/.test(value))
}

/** Whether comparing with `actual` could mean what the filter's writer thinks. As text, 10 comes before 9. */
export function isComparable ({ op, value }: WireComparison, actual: unknown): boolean {
  if (op === '^=') return typeof actual === 'string'
  if (value === null || value === 'null') return true
  if (isNumeral(actual) && isNumeral(value)) return op === '=' || op === '!='
  return actual === null || rankOf(actual) === rankOf(operandLike(actual, value))
}

function operandLike (actual: unknown, value: Operand): Operand | bigint {
  return typeof value === 'string' && typeof actual !== 'string' ? readAs(value) : value
}

function readAs (text: string): Operand | bigint {
  if (NUMBER.test(text)) return /^-?\d+$/.test(text) ? BigInt(text) : Number(text)
  return text === 'true' ? true : text === 'false' ? false : text === 'null' ? null : text
}

/** Missing, null, booleans, numbers, text, then all the rest as equals. */
function rankOf (value: unknown): number {
  if (value == null) return value === null ? 1 : 0
  return ({ boolean: 2, number: 3, bigint: 3, string: 4 } as Record<string, number>)[typeof value] ?? 5
}

function compareAny (a: unknown, b: unknown): number {
  const rank = rankOf(a)
  return rank - rankOf(b) || (rank >= 2 && rank <= 4 ? compareText(a as string, b as string) : 0)
}
