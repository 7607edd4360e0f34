import { quote } from '../../common/errors.js'
import { isMap } from '../../common/is-map.js'
import { isComparable, isNumeral, readField } from '../../record/query.js'
import type { Field, Matcher, WireComparison } from '../../record/query.js'
import type { DrsRecord } from '../../record/result.js'

/** A field that a query names. */
interface Use {
  field: Field
  /** An order has none. */
  comparison?: WireComparison
  /** What a record had there that the comparison does not fit. */
  misfit?: unknown
  /** An order has met only numbers written as text, but all of one length, which sort as numbers do. */
  isHarmless?: boolean
}

function describeMisfit ({ field, comparison, misfit }: Use): string {
  if (Array.isArray(misfit)) return `a list; compare one of its items, as in ${field}.0`
  if (misfit instanceof Uint8Array) return 'bytes, which no filter matches; store the value as text'
  if (typeof misfit === 'object') return 'neither text nor a number; compare one of its fields'
  if (typeof misfit === 'boolean') return 'true or false'
  if (typeof misfit !== 'string') return 'a number'
  return comparison == null || typeof comparison.value === 'string' ? 'text, in which 10 comes before 9' : 'text'
}

/** A function that names a field of the value, and never `value`, has probably taken the record for its value. */
export function trapInFunctions ({ functions }: Matcher, record: DrsRecord): string | undefined {
  const sources = functions.map(String).filter(source => !source.includes('value'))
  const named = sources.flatMap(source => [...source.matchAll(/\.(\w+)/g)].map(([, name]) => name))
  const field = named.find(name => !(name in record) && isMap(record.value) && Object.hasOwn(record.value, name))
  return field == null ? undefined : `A filter function is given the record, so ${field} is record.value.${field}`
}

/** Finds a field of the value that a query names, and that no record has in a form that the query can use. */
export class FieldCheck {
  private unfit: Use[]
  private hasSeenAny = false
  private hasSeenJsonText = false

  private constructor (uses: Use[]) {
    this.unfit = uses.filter(({ field }) => field.startsWith('value'))
  }

  static ofFilters ({ comparisons }: Matcher): FieldCheck {
    return new FieldCheck(comparisons.map(comparison => ({ field: comparison.field, comparison })))
  }

  static ofOrders (fields: Field[]): FieldCheck {
    return new FieldCheck(fields.map(field => ({ field })))
  }

  /** Whether each field has been seen, so that there is nothing to say. */
  get isSettled (): boolean {
    return this.unfit.length === 0
  }

  get advice (): string | undefined {
    const use = this.unfit.find(({ isHarmless }) => isHarmless !== true)
    if (use == null || !this.hasSeenAny) return undefined
    const subject = `The ${use.comparison == null ? 'order' : 'filter'} is by ${quote(use.field)}`
    if (use.misfit !== undefined) return `${subject}, which in the records is ${describeMisfit(use)}`
    const fault = `${subject}, a field that the records lack`
    return this.hasSeenJsonText ? `${fault}; JSON that was stored as text has no fields` : fault
  }

  note (record: DrsRecord): void {
    if (this.isSettled) return
    const { sealed, value } = record
    // What is sealed to others may have any field.
    const isUnreadable = sealed === true && value === undefined
    this.unfit = isUnreadable ? [] : this.unfit.filter(use => !this.fits(use, readField(record, use.field)))
    this.hasSeenAny = true
    this.hasSeenJsonText ||= typeof value === 'string' && /^[{[]/.test(value)
  }

  private fits (use: Use, actual: unknown): boolean {
    if (actual === undefined) return false
    const before = use.misfit
    use.misfit = actual ?? before
    if (use.comparison != null) return isComparable(use.comparison, actual)
    if (!isNumeral(actual)) return true
    use.isHarmless = !isNumeral(before) || (use.isHarmless === true && before.length === actual.length)
    return false
  }
}
