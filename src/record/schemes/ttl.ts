import { DrsError } from '../../common/errors.js'
import { invalidRecord } from '../blocks.js'
import { isTime, warnOfUnit } from '../life.js'
import { rangeOf, readRange } from './range.js'
import type { DateRange } from './range.js'
import type { ValidityScheme } from '../scheme.js'

interface TimeToLive extends DateRange {
  ttl: number
}

/** Valid for a time from its receipt. Its date range bounds how late anyone can put it again. */
export const ttlScheme: ValidityScheme<TimeToLive> = {
  name: 'ttl',
  create (request) {
    if (!isTime(request.ttlMs) || request.ttlMs === 0) {
      throw new DrsError('ERR_INVALID_ARGUMENT', 'The ttl scheme needs ttlMs, a whole number of milliseconds above 0')
    }
    warnOfUnit(request.ttlMs, 'ttlMs', request.now)
    return { ttl: request.ttlMs, ...rangeOf(request) }
  },
  validate ({ validity }) {
    const { start, end, ttl } = readRange(validity, ['ttl'])
    if (!isTime(ttl) || ttl === 0) throw invalidRecord('ttl must be a whole number of milliseconds above 0')
    return { start, end, ttlMs: ttl }
  },
  compare: (a, b) => a.validity.ttl - b.validity.ttl
}
