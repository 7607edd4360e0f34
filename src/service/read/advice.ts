// Advice on a read whose result suggests a slip.
import { adviceWith } from '../../common/advice.js'
import { quote } from '../../common/errors.js'
import { TokenBucket } from '../../common/token-bucket.js'
import { trapInEmptyKey } from '../../common/traps.js'
import { isBelow } from '../../record/key.js'
import { isVisible, resultOf } from '../../record/result.js'
import { FieldCheck } from './field-check.js'
import type { Reader } from './reader.js'
import type { Advice } from '../../common/advice.js'
import type { KeyInput, RecordKey } from '../../record/key.js'
import type { Matcher } from '../../record/query.js'
import type { HeldRecord } from '../../record/result.js'
import type { OperationOptions } from '../interface.js'
import type { Uses } from '../shared.js'

// Each look costs a read, and the slip is one that a program makes every time.
const LOOKS_A_SECOND = 0.1
const LOOKS_AT_ONCE = 8
const looks = new WeakMap<Reader, TokenBucket>()

export function adviceOnEmptyKey (key: KeyInput, id?: string): string | undefined {
  return typeof key === 'string' ? trapInEmptyKey(key, id) : undefined
}

/** For `resolve`, which would pass one record off as the one that was meant. */
export function adviceOnBlankId (options: { id?: string }, best: { id: string } | undefined): string | undefined {
  const isBlank = Object.hasOwn(options, 'id') && options.id == null
  if (!isBlank || best == null || best.id === '') return undefined
  return `id is ${String(options.id)} in resolve, so it gives the best record with any id`
}

export function adviceOnFilters (matcher: Matcher, held: HeldRecord[], now: number): string | undefined {
  const check = FieldCheck.ofFilters(matcher)
  for (const copy of held) {
    if (!check.isSettled && isVisible(copy, now)) check.note(resultOf(copy))
  }
  return check.advice
}

/**
 * For a query that has found nothing, or only what its filters do not fit. The replicas have applied its filters, so
 * this reads a page without them.
 */
export async function lookAtFields (
  { clock, reader }: Uses<'clock'> & { reader: Reader },
  key: RecordKey,
  matcher: Matcher,
  { signal, timeoutMs }: OperationOptions
): Promise<Advice | string | undefined> {
  const bucket = looks.get(reader) ?? new TokenBucket(LOOKS_A_SECOND, LOOKS_AT_ONCE)
  looks.set(reader, bucket)
  const hasNothingToCheck = FieldCheck.ofFilters(matcher).isSettled && !mayMeanAnyStart(matcher.prefix)
  if (hasNothingToCheck || !bucket.tryTake(clock.now())) return undefined
  // The query itself has succeeded.
  const first = await reader.pages(key, { maxDead: 0 }, { signal, timeoutMs }, 'none').next().catch(() => undefined)
  const held = first?.done === false ? first.value.copies : []
  return adviceOnFilters(matcher, held, clock.now()) ?? adviceWith('prefix', adviceOnPrefix(matcher, held))
}

/** Whoever writes a prefix as a path knows that it selects by whole segments. */
function mayMeanAnyStart (prefix: string): boolean {
  return prefix !== '' && !prefix.includes('/')
}

function adviceOnPrefix ({ prefix }: Matcher, held: HeldRecord[]): string | undefined {
  const isPassedOver = ({ record: { id } }: HeldRecord): boolean => id.startsWith(prefix) && !isBelow(id, prefix)
  if (!mayMeanAnyStart(prefix) || !held.some(isPassedOver)) return undefined
  return `The prefix selects only what starts with ${quote(`${prefix}/`)}; for any start of an id, filter with id^=`
}
