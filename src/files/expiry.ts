import { quote } from '../common/errors.js'
import { parseDate } from './dates.js'
import { usageError } from './errors.js'
import { readDuration } from './units.js'
import type { DateOptions } from './dates.js'
import type { LifeOptions } from '../record/life.js'

/** Reads a duration, a date, a Unix time or `never`. */
export function parseExpiry (given: string, options?: DateOptions): LifeOptions {
  const text = given.trim()
  if (text.toLowerCase() === 'never') return { expiresInMs: Infinity }
  // From 2001 to 2286, a Unix time has 10 digits in seconds and 13 in milliseconds.
  if (/^[1-9]\d{9}(\d{3})?$/.test(text)) return { expires: new Date(+text.padEnd(13, '0')) }
  if (/^[\d.,]+(e\+?\d+)?$/i.test(text) && !/\..*\./.test(text)) {
    const fault = `The expiry ${quote(text)} is a bare number, which could be seconds or a spreadsheet's count of days`
    throw usageError(`${fault}; add a unit, as in 90s, or write a date such as 2030-01-31`)
  }
  const expires = parseDate(text, options)
  if (expires != null) return { expires }
  const expiresInMs = readDuration(text)
  if (expiresInMs != null) return { expiresInMs }
  const forms = 'a duration such as 90s, 12h or 7d, a date such as 2030-01-31 or 2030-01-31T12:00Z, or never'
  throw usageError(`${quote(text)} is not an expiry; write ${forms}`)
}
