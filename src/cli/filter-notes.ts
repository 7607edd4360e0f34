// Explains a --where that is valid, but does not mean what its writer probably thinks.
import { quote } from '../common/errors.js'
import { note } from './output.js'
import { filterOf } from './read-options.js'
import type { RecordReply } from '../http/admin-types.js'

const COMPARISON = /^[^{].*?(?:!=|<=|>=|\^=|=|<|>)\s*(.*)$/s

const TRAPS: Array<[operand: RegExp, advice: string]> = [
  [/^[=<>~]/, 'the operators are = != < <= > >= and ^=, and equality is a single ='],
  [/^(["']).*\1$/s, 'quotes count as part of the text, so leave them out'],
  [/(&&|\|\||,|\s(and|or)\s)\s*[\w.]+\s*[!^]?[=<>]/i, 'give one --where for each condition, and all must hold'],
  [/\*/, '* is no wildcard, but ^= matches the start of text']
]

export function noteTrapsIn (where: string[] = []): void {
  for (const filter of where) {
    const operand = COMPARISON.exec(filter.trim())?.[1] ?? ''
    const [, advice] = TRAPS.find(([trap]) => trap.test(operand)) ?? []
    if (advice != null) note(`--where ${quote(filter)} compares with the text ${quote(operand)}: ${advice}.`)
  }
}

/** For a read that has found nothing. `find` reads the same records with other filters. */
export async function noteJsonAsText (
  where: string[] = [],
  find: (where: string[]) => AsyncIterable<RecordReply>
): Promise<void> {
  if (!where.some(filter => filter.trim().startsWith('value.'))) return
  try {
    for (const start of ['{', '[']) {
      for await (const { id } of find([filterOf('value', '^=', start)])) {
        const example = id === '' ? '' : `, as that of ${quote(id)} is,`
        const fault = `Some of the values are JSON that was stored as text${example} and text has no fields to match`
        return note(`${fault}; store them with --value-format json.`)
      }
    }
  } catch {
    // The read itself has succeeded, and this was only advice.
  }
}
