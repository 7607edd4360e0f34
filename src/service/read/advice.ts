// Advice on a query that has run, and whose result suggests a slip.
import { quote } from '../../common/errors.js'
import { TokenBucket } from '../../common/token-bucket.js'
import { warnOnce } from '../../common/warn.js'
import { readField } from '../../record/query.js'
import { isVisible, resultOf } from '../../record/result.js'
import type { Reader } from './reader.js'
import type { RecordKey } from '../../record/key.js'
import type { Matcher } from '../../record/query.js'
import type { OperationOptions } from '../interface.js'
import type { Uses } from '../shared.js'

const JSON_AS_TEXT = 'A filter on a field has met JSON that was stored as text, which has no fields; store it as a map'
// Each look costs a read, and the slip is one that a program makes every time.
const LOOKS_A_SECOND = 0.1
const LOOKS_AT_ONCE = 8
const looks = new WeakMap<Reader, TokenBucket>()

/** A caller that cancels the event passes the advice on itself. */
export function advise ({ onProgress }: OperationOptions, message: string): void {
  const event = new CustomEvent('drs:advice', { detail: { message }, cancelable: true })
  onProgress?.(event as never)
  if (!event.defaultPrevented) warnOnce(message)
}

/** For a query that has found nothing, perhaps because it filters by a field that the key's records do not have. */
export async function adviseOnFields (
  { clock, reader }: Uses<'clock'> & { reader: Reader },
  key: RecordKey,
  { comparisons }: Matcher,
  options: OperationOptions
): Promise<void> {
  const fields = comparisons.map(({ field }) => field).filter(field => field.startsWith('value.'))
  const bucket = looks.get(reader) ?? new TokenBucket(LOOKS_A_SECOND, LOOKS_AT_ONCE)
  looks.set(reader, bucket)
  if (fields.length === 0 || bucket.waitMs(clock.now()) > 0) return
  bucket.take()
  const { signal, timeoutMs } = options
  // The query itself has succeeded. One page is enough to tell.
  const first = await reader.pages(key, { maxDead: 0 }, { signal, timeoutMs }, 'none').next().catch(() => undefined)
  const copies = first?.done === false ? first.value.copies : []
  const records = copies.filter(copy => isVisible(copy, clock.now())).map(resultOf)
  if (records.length === 0 || records.some(({ sealed }) => sealed === true)) return

  const lacked = fields.find(field => records.every(record => readField(record, field) === undefined))
  if (records.some(({ value }) => typeof value === 'string' && value.startsWith('{'))) advise(options, JSON_AS_TEXT)
  else if (lacked != null) advise(options, `The filter is on ${quote(lacked)}, a field that the records lack`)
}
