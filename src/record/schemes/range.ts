import { expectFields, invalidRecord } from '../blocks.js'
import { isTime } from '../life.js'
import type { ValidityRequest, ValidityScheme } from '../scheme.js'

export interface DateRange {
  start?: number
  end?: number
}

export function rangeOf ({ start, end }: ValidityRequest): DateRange {
  const range: DateRange = {}
  if (start != null) range.start = start
  if (end !== Infinity) range.end = end
  return range
}

/** Reads `start` and `end` from a validity map that also has the fields in `required`. */
export function readRange (validity: unknown, required: string[] = []): DateRange & Record<string, unknown> {
  const fields = expectFields(validity, 'validity', required, ['start', 'end'])
  const { start = 0, end } = fields
  if (!isTime(start) || (end !== undefined && !isTime(end))) {
    throw invalidRecord('start and end must be times in milliseconds')
  }
  if (end !== undefined && 'start' in fields && end <= start) throw invalidRecord('it ends before it starts')
  return fields
}

/** Valid between two dates, either of which may be unbounded. */
export const rangeScheme: ValidityScheme<DateRange> = {
  name: 'range',
  create: rangeOf,
  validate: ({ validity }) => readRange(validity)
}
