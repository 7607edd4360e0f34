import { parseKey } from '../../record/key.js'
import { Matcher } from '../../record/query.js'
import { advise } from '../advice.js'
import { isStrictIn } from '../operation.js'
import { adviceOnEmptyKey, adviceOnFilters, lookAtFields } from './advice.js'
import { evaluate } from './evaluate.js'
import { FieldCheck } from './field-check.js'
import { Presenter } from './presenter.js'
import { Verdict } from './reading.js'
import type { LocalReader } from './local-reader.js'
import type { Reader } from './reader.js'
import type { KeyInput } from '../../record/key.js'
import type { KeysQuery, Query, RecordSummary } from '../../record/query.js'
import type { DrsRecord, HeldRecord } from '../../record/result.js'
import type { ReadOptions } from '../interface.js'
import type { Names } from '../names.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'clock' | 'counters' | 'limits' | 'ownKeys'> {
  localReader: LocalReader
  names: Names
  reader: Reader
}

type Results = AsyncGenerator<DrsRecord | RecordSummary>

/** Over one key, at its replicas. */
export async function* queryKey (
  parts: Parts,
  input: KeyInput,
  query: Query | KeysQuery,
  options: ReadOptions
): Results {
  const { clock, counters, limits, ownKeys, reader } = parts
  const key = parseKey(input, limits.maxKeyBytes)
  const matcher = new Matcher(query)
  const presenter = new Presenter(parts, options, ownKeys)
  const caller = { isStrict: isStrictIn(options), onProgress: options.onProgress }
  const verdict = new Verdict(caller, presenter.isSignerWanted)
  const part = { prefix: matcher.prefix, comparisons: matcher.comparisons, maxDead: 0 }
  async function* pages (): AsyncGenerator<HeldRecord[]> {
    let isFirst = true
    for await (const reading of reader.pages(key, part, options, 'full')) {
      const page = verdict.admit(reading)
      // As when != lets every record through, for its field is misspelt.
      const isSuspect = isFirst && adviceOnFilters(matcher, page, clock.now()) != null
      if (isSuspect) advise(options, await lookAtFields(parts, key, matcher, options))
      isFirst = false
      yield page
    }
  }
  counters.gets++
  let isEmpty = true
  for await (const result of evaluate(pages(), query, matcher, presenter, { advise: text => advise(options, text) })) {
    isEmpty = false
    verdict.noteShown(result)
    yield result
  }
  verdict.close()
  if (!isEmpty) return
  advise(options, await lookAtFields(parts, key, matcher, options))
  advise(options, adviceOnEmptyKey(input))
}

/** Over all that this node holds. */
export function queryHeld (parts: Parts, query: Query | KeysQuery, options: ReadOptions): Results {
  const { localReader, names, ownKeys } = parts
  const matcher = new Matcher(query, true)
  async function* pages (): AsyncGenerator<HeldRecord[]> {
    for await (const page of localReader.allPages(options.signal)) {
      yield await Promise.all(page.map(async ({ record, liveUntil }) => (
        { record, liveUntil, name: await names.of(record.key) }
      )))
    }
  }
  const advising = { advise: (text?: string) => advise(options, text), filterCheck: FieldCheck.ofFilters(matcher) }
  return evaluate(pages(), query, matcher, new Presenter(parts, options, ownKeys), advising)
}
