import * as dagCbor from '@ipld/dag-cbor'
import { breathe } from '../../common/tasks.js'
import { unpack } from '../../record/bundle.js'
import { Matcher } from '../../record/query.js'
import { resultOf } from '../../record/result.js'
import { Flag, isLiveEntry } from '../../store/layout.js'
import { digestOfEntries, itemOf } from '../items.js'
import { Candidates } from './candidates.js'
import { PageDigests } from './page-digests.js'
import { PageRoom } from './page-room.js'
import type { Handler } from '../../network/wire/dispatcher.js'
import type { RequestOf } from '../../network/wire/requests.js'
import type { Caller } from '../../network/wire/responder.js'
import type { Item } from '../../network/wire/shapes.js'
import type { RecordKey } from '../../record/key.js'
import type { DrsRecord } from '../../record/result.js'
import type { Slot } from '../../record/verified.js'
import type { Entry } from '../../store/layout.js'
import type { EntryPage } from '../../store/local-store.js'
import type { Uses } from '../shared.js'

type Parts = Uses<'clock' | 'limits' | 'store'>

interface Page {
  entries: Entry[]
  bytes: number
  hasMore: boolean
  isPartial: boolean
}

// Entries looked at for the price of one request.
const ENTRIES_PER_REQUEST = 16
// Records tried against a filter before other work gets a turn.
const MATCHES_A_TURN = 128

/** Answers with one page of a key's slots, or with just its digest when another replica is sending the page. */
export function fetchHandler (parts: Parts): Handler<'fetch'> {
  const { clock, store } = parts
  const pageDigests = new PageDigests()
  store.committer.listeners.add(pageDigests)
  return async (request, caller, key) => {
    const isLargeKey = store.live.has(key.position)
    const digests = isLargeKey && allowsPlainDigest(request) ? pageDigests.of(key.position) : undefined
    const remembered = digests?.answerTo(request, clock.now())
    if (remembered != null) return remembered

    const { entries, bytes, hasMore, isPartial } = await choosePage(parts, request, caller, key)
    const last = hasMore ? entries[entries.length - 1].slot : undefined
    const partial = (isPartial && request.dead != null) || undefined
    const isTooLarge = bytes > (request.most ?? Infinity)
    if (isTooLarge) {
      const now = clock.now()
      const answer = { digest: digestOfEntries(entries, hasMore, now), last, partial }
      digests?.remember(request, answer, { entries, bytes }, now)
      return answer
    }

    const items: Item[] = []
    for (const entry of entries) {
      const stored = await store.load(entry)
      if (stored != null) items.push(itemOf(stored.entry, stored.packed, clock.now()))
    }
    return { items, last, partial }
  }
}

function allowsPlainDigest ({ most, slots, prefix, where }: RequestOf<'fetch'>): boolean {
  return most != null && slots == null && prefix == null && where == null
}

async function choosePage (parts: Parts, request: RequestOf<'fetch'>, caller: Caller, key: RecordKey): Promise<Page> {
  const { prefix, where } = request
  const matcher = prefix == null && where == null ? undefined : new Matcher({ prefix, filters: where })
  const candidates = new Candidates(parts.store, key.position, request)
  const room = new PageRoom(parts.limits)
  const chosen: Entry[] = []
  const page = (hasMore: boolean): Page => (
    { entries: chosen, bytes: room.usedBytes, hasMore, isPartial: candidates.isPartial }
  )
  let matched = 0
  for (let after: Slot | undefined = request.after ?? ''; after != null;) {
    const { entries, last }: EntryPage = await candidates.after(after)
    caller.signal.throwIfAborted()
    caller.charge(entries.length / ENTRIES_PER_REQUEST)
    for (const entry of entries) {
      if (matcher != null && ++matched % MATCHES_A_TURN === 0) await breathe()
      if (matcher != null && !await mayMatch(parts, matcher, entry, key)) continue
      if (!room.take(entry.size)) return page(true)
      chosen.push(entry)
    }
    after = last
  }
  return page(false)
}

async function mayMatch ({ clock, store }: Parts, matcher: Matcher, entry: Entry, key: RecordKey): Promise<boolean> {
  if ((entry.flags & Flag.tombstone) !== 0 || !isLiveEntry(entry, clock.now())) return false
  if (matcher.comparisons.some(({ field }) => field === 'signer' || field === 'expires')) {
    const held = await store.read(entry)
    // One that only this node's settings refuse is for the reader to judge.
    return held == null || matcher.mayMatch(resultOf(held), held.record.ttlMs !== Infinity)
  }
  // The Record block has every other field, and decoding it costs a tenth of verifying it again.
  const stored = await store.load(entry)
  if (stored == null) return false
  const fields = dagCbor.decode<DrsRecord>(unpack(stored.packed)[1])
  return matcher.mayMatch(Object.assign(fields, { key: key.bytes, sealed: fields.sealed != null }), false)
}
