import { Matcher } from '../../record/query.js'
import { evaluate } from './evaluate.js'
import { Presenter } from './presenter.js'
import type { LocalReader } from './local-reader.js'
import type { Reader } from './reader.js'
import type { RecordKey } from '../../record/key.js'
import type { KeysQuery, Query, RecordSummary } from '../../record/query.js'
import type { DrsRecord } from '../../record/result.js'
import type { ReadOptions } from '../interface.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'clock' | 'counters' | 'limits' | 'ownKeys'> {
  localReader: LocalReader
  reader: Reader
}

type Results = AsyncGenerator<DrsRecord | RecordSummary>

/** Over one key, at its replicas. */
export function queryKey (parts: Parts, key: RecordKey, query: Query | KeysQuery, options: ReadOptions): Results {
  const { counters, ownKeys, reader } = parts
  const matcher = new Matcher(query)
  counters.gets++
  return evaluate(reader.pages(key, matcher, options), query, matcher, new Presenter(parts, options, ownKeys))
}

/** Over all that this node holds. */
export function queryHeld (parts: Parts, query: Query | KeysQuery, options: ReadOptions): Results {
  const { localReader, ownKeys } = parts
  const matcher = new Matcher(query, true)
  return evaluate(localReader.allPages(options.signal), query, matcher, new Presenter(parts, options, ownKeys))
}
