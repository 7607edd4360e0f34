import * as dagCbor from '@ipld/dag-cbor'
import { unpack } from '../../record/bundle.js'
import { Matcher } from '../../record/query.js'
import { resultOf } from '../../record/result.js'
import { Flag, isLiveEntry } from '../../store/layout.js'
import { digestOfEntries, itemOf } from '../items.js'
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
}

// Entries looked at for the price of one request.
const ENTRIES_PER_REQUEST = 16

/** Answers with one page of a key's slots, or with just its digest when another replica is sending the page. */
export function fetchHandler (parts: Parts): Handler<'fetch'> {
  const { clock, store } = parts
  return async (request, caller, key) => {
    const { entries, bytes, hasMore } = await choosePage(parts, request, caller, key)
    const last = hasMore ? entries[entries.length - 1].slot : undefined
    if (bytes > (request.most ?? Infinity)) return { digest: digestOfEntries(entries, hasMore, clock.now()), last }

    const items: Item[] = []
    for (const entry of entries) {
      const stored = await store.load(entry)
      if (stored != null) items.push(itemOf(stored.entry, stored.packed, clock.now()))
    }
    return { items, last }
  }
}

async function choosePage (parts: Parts, request: RequestOf<'fetch'>, caller: Caller, key: RecordKey): Promise<Page> {
  const { prefix, where, slots } = request
  const matcher = prefix == null && where == null ? undefined : new Matcher({ prefix, filters: where })
  const room = new PageRoom(parts.limits)
  const chosen: Entry[] = []
  for (let after: Slot | undefined = request.after ?? ''; after != null;) {
    const { entries, last }: EntryPage = await entriesAfter(parts, key, slots, after)
    caller.signal.throwIfAborted()
    caller.charge(entries.length / ENTRIES_PER_REQUEST)
    for (const entry of entries) {
      if (matcher != null && !await mayMatch(parts, matcher, entry, key)) continue
      if (!room.take(entry.size)) return { entries: chosen, bytes: room.usedBytes, hasMore: true }
      chosen.push(entry)
    }
    after = last
  }
  return { entries: chosen, bytes: room.usedBytes, hasMore: false }
}

function entriesAfter ({ store }: Parts, key: RecordKey, named: Slot[] | undefined, after: Slot): Promise<EntryPage> {
  if (named == null) return store.pageOf(key.position, after)
  const slots = [...new Set(named)].filter(slot => slot > after).sort()
  return store.entriesAt(key.position, slots).then(entries => ({ entries }))
}

async function mayMatch ({ clock, store }: Parts, matcher: Matcher, entry: Entry, key: RecordKey): Promise<boolean> {
  if ((entry.flags & Flag.tombstone) !== 0 || !isLiveEntry(entry, clock.now())) return false
  if (matcher.comparisons.some(({ field }) => field === 'signer' || field === 'expires')) {
    const held = await store.read(entry)
    return held != null && matcher.mayMatch(resultOf(held), held.record.ttlMs !== Infinity)
  }
  // The Record block has every other field, and decoding it costs a tenth of verifying it again.
  const stored = await store.load(entry)
  if (stored == null) return false
  const fields = dagCbor.decode<DrsRecord>(unpack(stored.packed)[1])
  return matcher.mayMatch(Object.assign(fields, { key: key.bytes, sealed: fields.sealed != null }), false)
}
