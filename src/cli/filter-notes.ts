// Explains a query that is valid, but does not mean what its writer probably thinks.
import { quote } from '../common/errors.js'
import { trapInField, trapInFilter, trapInPrefix } from '../common/traps.js'
import { note, shellWord } from './output.js'
import { filterOf } from './read-options.js'
import type { QueryFlags } from './read-options.js'
import type { RecordReply } from '../http/admin-types.js'

/** Returns whether there were any. */
export function noteTrapsIn ({ prefix = '', where = [], order = [] }: QueryFlags): boolean {
  const traps = [trapInPrefix(prefix), ...where.map(trapInFilter), ...order.map(trapInField)]
  for (const trap of traps.filter(trap => trap != null)) note(`${trap}.`)
  return traps.some(trap => trap != null)
}

/** For a read that has found nothing. */
export function noteWholeSegments (prefix: string | undefined): void {
  if (prefix == null || prefix.endsWith('/')) return
  const advice = `for any start of an id, use --where ${shellWord(`id^=${prefix}`)}`
  note(`--prefix selects only what starts with ${quote(`${prefix}/`)}; ${advice}.`)
}

/** For a read that has found nothing. `find` reads the same records with other filters. */
export async function noteJsonAsText (
  where: string[] = [],
  find: (where: string[]) => AsyncIterable<RecordReply>
): Promise<boolean> {
  if (!where.some(filter => filter.trim().startsWith('value.'))) return false
  try {
    for (const start of ['{', '[']) {
      for await (const { id } of find([filterOf('value', '^=', start)])) {
        const example = id === '' ? '' : `, as that of ${quote(id)} is,`
        const fault = `Some of the values are JSON that was stored as text${example} and text has no fields to match`
        note(`${fault}; store them with --value-format json.`)
        return true
      }
    }
  } catch {
    // The read itself has succeeded, and this was only advice.
  }
  return false
}
