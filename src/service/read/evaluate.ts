import { quote } from '../../common/errors.js'
import { checkPaging, compileOrders, fieldsOf, readField } from '../../record/query.js'
import type { Presenter } from './presenter.js'
import type { Field, KeysQuery, Matcher, Query, RecordSummary } from '../../record/query.js'
import type { DrsRecord, HeldRecord } from '../../record/result.js'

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
  advise: (message: string) => void
): AsyncGenerator<DrsRecord | RecordSummary> {
  checkPaging(query)
  const { offset = 0, limit = Infinity } = query
  const compare = compileOrders(query.orders)
  if (limit === 0) return
  const matches = matchesIn(pages, matcher, presenter)
  const ordered = compare == null
    ? matches
    : await firstInOrder(checkingFields(matches, fieldsOf(query.orders), advise), compare, offset + limit)
  let index = 0
  for await (const match of ordered) {
    if (index++ >= offset) yield 'keysOnly' in query && query.keysOnly ? summaryOf(match, query) : match.record
    if (index === offset + limit) return
  }
}

async function* matchesIn (
  pages: AsyncIterable<HeldRecord[]>,
  matcher: Matcher,
  presenter: Presenter
): AsyncGenerator<Match> {
  for await (const page of pages) {
    for (const held of page) {
      const record = presenter.shows(held) ? await presenter.present(held) : undefined
      if (record != null && matcher.matches(record)) yield { record, size: held.record.valueBytes }
    }
  }
}

/** Passes the matches on. An order by a field that none of them has is probably misspelt. */
async function* checkingFields (
  matches: AsyncIterable<Match>,
  fields: Field[],
  advise: (message: string) => void
): AsyncGenerator<Match> {
  let unseen = fields
  let isEmpty = true
  for await (const match of matches) {
    isEmpty = false
    if (unseen.length > 0) unseen = unseen.filter(field => readField(match.record, field) === undefined)
    yield match
  }
  if (!isEmpty && unseen.length > 0) advise(`No record has the field ${quote(unseen[0])}, so that order sorts nothing`)
}

/** Holds at most twice `count` at a time. */
async function firstInOrder (
  matches: AsyncIterable<Match>,
  compare: (a: DrsRecord, b: DrsRecord) => number,
  count: number
): Promise<Match[]> {
  const first: Match[] = []
  const trim = (): unknown => first.sort((a, b) => compare(a.record, b.record)).splice(count)
  for await (const match of matches) {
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
