import { checkPaging, compileOrders, fieldsOf } from '../../record/query.js'
import { FieldCheck, trapInFunctions } from './field-check.js'
import type { Presenter } from './presenter.js'
import type { KeysQuery, Matcher, Query, RecordSummary } from '../../record/query.js'
import type { DrsRecord, HeldRecord } from '../../record/result.js'

interface Advising {
  advise(message: string | undefined): void
  /** Where the pages have not been filtered. */
  filterCheck?: FieldCheck
}

interface Match {
  record: DrsRecord
  size: number
}

/** Applies a query to pages of records. It stops reading at the limit, unless it has to sort. */
export async function* evaluate (
  pages: AsyncIterable<HeldRecord[]>,
  query: Query | KeysQuery,
  matcher: Matcher,
  presenter: Presenter,
  { advise, filterCheck }: Advising
): AsyncGenerator<DrsRecord | RecordSummary> {
  checkPaging(query)
  const { offset = 0, limit = Infinity } = query
  const compare = compileOrders(query.orders)
  if (limit === 0) return
  const matches = matchesIn(pages, matcher, presenter, { advise, filterCheck })
  const orderCheck = FieldCheck.ofOrders(fieldsOf(query.orders))
  const ordered = compare == null ? matches : await firstInOrder(matches, compare, offset + limit, orderCheck)
  advise(orderCheck.advice)
  let index = 0
  for await (const match of ordered) {
    if (index++ >= offset) yield 'keysOnly' in query && query.keysOnly ? summaryOf(match, query) : match.record
    if (index === offset + limit) return
  }
  advise(filterCheck?.advice)
}

async function* matchesIn (
  pages: AsyncIterable<HeldRecord[]>,
  matcher: Matcher,
  presenter: Presenter,
  { advise, filterCheck }: Advising
): AsyncGenerator<Match> {
  let isFirst = true
  for await (const page of pages) {
    for (const held of page) {
      const record = presenter.shows(held) ? await presenter.present(held) : undefined
      if (record == null) continue
      if (isFirst) advise(trapInFunctions(matcher, record))
      isFirst = false
      filterCheck?.note(record)
      if (matcher.matches(record)) yield { record, size: held.record.valueBytes }
      else if (held.standIn != null) yield* matchOf(held.standIn, matcher, presenter)
    }
  }
}

/** The mark on a record that is filtered out warns nobody, so the one that it may be hiding is tried. */
async function* matchOf (standIn: HeldRecord, matcher: Matcher, presenter: Presenter): AsyncGenerator<Match> {
  if (!presenter.shows(standIn)) return
  const record = await presenter.present(standIn)
  if (matcher.matches(record)) yield { record, size: standIn.record.valueBytes }
}

/** Holds at most twice `count` at a time. */
async function firstInOrder (
  matches: AsyncIterable<Match>,
  compare: (a: DrsRecord, b: DrsRecord) => number,
  count: number,
  check: FieldCheck
): Promise<Match[]> {
  const first: Match[] = []
  const trim = (): unknown => first.sort((a, b) => compare(a.record, b.record)).splice(count)
  for await (const match of matches) {
    check.note(match.record)
    if (first.push(match) > 2 * count) trim()
  }
  trim()
  return first
}

function summaryOf ({ record, size }: Match, query: KeysQuery): RecordSummary {
  const { key, cid, signer, id, version, expires } = record
  const summary: RecordSummary = { key, cid, signer, id, version }
  if (record.name != null) summary.name = record.name
  if (query.returnExpirations === true) summary.expires = expires
  if (query.returnSizes === true) summary.size = size
  if (record.unconfirmed === true) summary.unconfirmed = true
  return summary
}
