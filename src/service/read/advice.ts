// Advice on a query that has run, and whose result suggests a slip.
import { TokenBucket } from '../../common/token-bucket.js'
import { warnOnce } from '../../common/warn.js'
import type { Part } from './part.js'
import type { Reader } from './reader.js'
import type { RecordKey } from '../../record/key.js'
import type { Matcher } from '../../record/query.js'
import type { OperationOptions } from '../interface.js'
import type { Uses } from '../shared.js'

const JSON_TEXT: Part = { comparisons: [{ field: 'value', op: '^=', value: '{' }] }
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

/** For a query that has found nothing, perhaps because the values are JSON that was stored as text. */
export async function adviseOnJsonText (
  { clock, reader }: Uses<'clock'> & { reader: Reader },
  key: RecordKey,
  { comparisons }: Matcher,
  options: OperationOptions
): Promise<void> {
  const bucket = looks.get(reader) ?? new TokenBucket(LOOKS_A_SECOND, LOOKS_AT_ONCE)
  looks.set(reader, bucket)
  if (!comparisons.some(({ field }) => field.startsWith('value.')) || bucket.waitMs(clock.now()) > 0) return
  bucket.take()
  const { signal, timeoutMs } = options
  // The query itself has succeeded.
  const first = await reader.pages(key, JSON_TEXT, { signal, timeoutMs }, 'none').next().catch(() => undefined)
  const values = (first?.done === false ? first.value.copies : []).map(({ record }) => record.fields().value)
  if (!values.some(value => typeof value === 'string' && value.startsWith('{'))) return
  advise(options, 'A filter on a field has met JSON that was stored as text, which has no fields; store it as a map')
}
