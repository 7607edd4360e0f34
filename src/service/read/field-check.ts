import { quote } from '../../common/errors.js'
import { readField } from '../../record/query.js'
import type { Field, Matcher } from '../../record/query.js'
import type { DrsRecord } from '../../record/result.js'

/** Finds a field of the value that a query names and no record has, which is probably misspelt. */
export class FieldCheck {
  private lacked: Field[]
  private hasSeenAny = false
  private hasSeenJsonText = false

  constructor (fields: Field[], private readonly use: 'filter' | 'order') {
    this.lacked = fields.filter(field => field.startsWith('value.'))
  }

  static ofFilters ({ comparisons }: Matcher): FieldCheck {
    return new FieldCheck(comparisons.map(({ field }) => field), 'filter')
  }

  /** Whether each field has been seen, so that there is nothing to say. */
  get isSettled (): boolean {
    return this.lacked.length === 0
  }

  get advice (): string | undefined {
    if (this.isSettled || !this.hasSeenAny) return undefined
    const subject = `The ${this.use} is by ${quote(this.lacked[0])}, a field that the records lack`
    return this.hasSeenJsonText ? `${subject}; JSON that was stored as text has no fields` : subject
  }

  note (record: DrsRecord): void {
    if (this.isSettled) return
    const { sealed, value } = record
    // What is sealed to others may have any field.
    const isUnreadable = sealed === true && value === undefined
    this.lacked = isUnreadable ? [] : this.lacked.filter(field => readField(record, field) === undefined)
    this.hasSeenAny = true
    this.hasSeenJsonText ||= typeof value === 'string' && /^[{[]/.test(value)
  }
}
