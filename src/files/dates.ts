// Dates as people and spreadsheets write them. What could mean two days is refused, never guessed.
import { quote } from '../common/errors.js'
import { usageError } from './errors.js'

/** How to read `01/02/2030`: day first or month first. */
export type DateOrder = 'dmy' | 'mdy'

export interface DateOptions {
  dateOrder?: DateOrder
  /** The next step after such a date. By default, to write it year first. */
  orderRemedy?: string
  /** Told of a date that has no offset, and so is read as UTC. */
  onNoOffset?(): void
}

type Day = [year: number, month: number, day: number]

const MONTHS = [
  'january',
  'february',
  'march',
  'april',
  'may',
  'june',
  'july',
  'august',
  'september',
  'october',
  'november',
  'december'
]
const MAX_LENGTH = 80
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /
const CLOCK = /(?:t|,? (?:at )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?(?:([ap])\.?m\.?)?/
const ZONE = /(z|utc|gmt)?(?:([+-])(\d\d?):?(\d\d)?)?/
const TIME = new RegExp(`${CLOCK.source} ?${ZONE.source}$`)
const YEAR_FIRST = /^(\d{4})([-/.])(\d\d?)\2(\d\d?)$/
const YEAR_LAST = /^(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})$/
const SHORT_YEAR = /^\d\d?[-/. ](\d\d?|[a-z]{3})[-/. ]\d\d$/
const DAY_THEN_NAME = /^(?<day>\d\d?)(?:st|nd|rd|th|\.)?[ -](?<name>[a-z]{3,})\.?,?[ -](?<year>\d{4})$/
const NAME_THEN_DAY = /^(?<name>[a-z]{3,})\.? (?<day>\d\d?)(?:st|nd|rd|th)?,? (?<year>\d{4})$/

/** Undefined for text that does not look like a date. A day with no time is its first moment. */
export function parseDate (given: string, options: DateOptions = {}): Date | undefined {
  if (given.length > MAX_LENGTH) return undefined
  const text = given.trim().toLowerCase().replace(/\s+/g, ' ').replace(WEEKDAY, '')
  const time = TIME.exec(text)
  const found = dayOf(text.slice(0, time?.index), given, options)
  if (found == null) return undefined

  const [year, month, day] = found
  const [, hours = '0', minutes = '0', seconds = '0', fraction = '', half, ...zone] = time ?? []
  const [utc, sign, offsetHours = '0', offsetMinutes = '0'] = zone
  const hour = half == null ? +hours : +hours % 12 + (half === 'p' ? 12 : 0)
  const wall = new Date(Date.UTC(year, month - 1, day, hour, +minutes, +seconds, +fraction.padEnd(3, '0').slice(0, 3)))
  const isDay = wall.getUTCFullYear() === year && wall.getUTCMonth() === month - 1 && wall.getUTCDate() === day
  const isTime = +hours <= (half == null ? 23 : 12) && +minutes <= 59 && +seconds <= 59
  const isOffset = +offsetHours <= 14 && +offsetMinutes <= 59
  if (!isDay || !isTime || !isOffset) {
    const order = options.dateOrder == null ? '' : ` in the order ${options.dateOrder}`
    throw usageError(`${quote(given)} is no real day or time${order}; correct it`)
  }
  if (utc == null && sign == null) options.onNoOffset?.()
  return new Date(wall.getTime() - (sign === '-' ? -1 : 1) * (+offsetHours * 60 + +offsetMinutes) * 60_000)
}

function dayOf (text: string, given: string, options: DateOptions): Day | undefined {
  const { dateOrder, orderRemedy = 'write the year first, as in 2030-01-31' } = options
  const yearFirst = YEAR_FIRST.exec(text)
  if (yearFirst != null) return [+yearFirst[1], +yearFirst[3], +yearFirst[4]]

  const named = (DAY_THEN_NAME.exec(text) ?? NAME_THEN_DAY.exec(text))?.groups
  const month = named == null ? 0 : MONTHS.findIndex(name => name.startsWith(named.name)) + 1
  if (named != null && month > 0) return [+named.year, month, +named.day]

  if (SHORT_YEAR.test(text)) {
    throw usageError(`${quote(given)} has a year of two digits; write all four, as in 2030-01-31`)
  }
  const yearLast = YEAR_LAST.exec(text)
  if (yearLast == null) return undefined
  const [first, second, year] = [+yearLast[1], +yearLast[3], +yearLast[4]]
  const order = dateOrder ?? evidentOrder(first, second, yearLast[2])
  if (order == null) throw usageError(`${quote(given)} could have the day or the month first; ${orderRemedy}`)
  return order === 'dmy' ? [year, second, first] : [year, first, second]
}

/** Undefined where the two orders give two different days. */
function evidentOrder (first: number, second: number, separator: string): DateOrder | undefined {
  // Dots are used only where the day comes first.
  if (separator === '.' || first > 12 || first === second) return 'dmy'
  return second > 12 ? 'mdy' : undefined
}
