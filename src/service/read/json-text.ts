import { warnOnce } from '../../common/warn.js'
import type { Part } from './part.js'
import type { Reader } from './reader.js'
import type { RecordKey } from '../../record/key.js'
import type { Query } from '../../record/query.js'
import type { OperationOptions } from '../interface.js'

// Each costs a read, and the slip is one that a program makes from its first run.
const MAX_LOOKS = 8
const looks = new WeakMap<Reader, number>()

/** For a query that has found nothing. It warns if that may be because the values are JSON that was stored as text. */
export async function warnOfJsonText (
  reader: Reader,
  key: RecordKey,
  { filters = [] }: Query,
  { signal, timeoutMs }: OperationOptions
): Promise<void> {
  const count = looks.get(reader) ?? 0
  if (count >= MAX_LOOKS || !filters.some(filter => typeof filter === 'string' && filter.startsWith('value.'))) return
  looks.set(reader, count + 1)
  const part: Part = { comparisons: [{ field: 'value', op: '^=', value: '{' }] }
  // The query itself has succeeded, and this is only advice.
  const first = await reader.pages(key, part, { signal, timeoutMs }, 'none').next().catch(() => undefined)
  const copies = first?.done === false ? first.value.copies : []
  if (!copies.some(({ record }) => typeof record.fields().value === 'string')) return
  warnOnce('A filter on a field has met JSON that was stored as text, which has no fields; publish the object itself')
}
