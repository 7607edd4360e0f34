import * as dagCbor from '@ipld/dag-cbor'
import { NETWORK, SERVICE } from '../../common/defaults.js'
import { fromHex } from '../../common/platform.js'
import { countField, hashField, listField, malformed, optional } from '../../network/wire/message.js'
import { unpack } from '../../record/bundle.js'
import { Matcher } from '../../record/query.js'
import { resultOf } from '../../record/result.js'
import { Flag, isLiveEntry } from '../../store/layout.js'
import { PageRoom, digestOfEntries, itemOf } from '../items.js'
import type { Message } from '../../network/wire/message.js'
import type { Handler } from '../../network/network.js'
import type { RecordKey } from '../../record/key.js'
import type { Comparison } from '../../record/query.js'
import type { DrsRecord } from '../../record/result.js'
import type { Slot } from '../../record/verified.js'
import type { Entry } from '../../store/layout.js'
import type { EntryPage } from '../../store/local-store.js'
import type { Context } from '../context.js'
import type { Item } from '../items.js'

// Entries looked at for the price of one request.
const ENTRIES_PER_REQUEST = 16

/** Answers with one page of a key's slots, or with just its digest when another replica is sending the page. */
export function fetchHandler (context: Context): Handler & { isKeyed: true } {
  return {
    isKeyed: true,
    isRead: true,
    async answer (request, caller, key) {
      const { clock, limits, store } = context
      const matcher = readMatcher(request)
      const room = new PageRoom(limits)
      const page: Entry[] = []
      let hasMore = false
      for (let after: Slot | undefined = optional(request.after, hashField, 'after') ?? ''; after != null && !hasMore;) {
        const { entries, last }: EntryPage = await (request.slots === undefined ? store.pageOf(key.position, after) : namedEntries(context, key, request.slots, after))
        after = last
        caller.signal.throwIfAborted()
        caller.charge(entries.length / ENTRIES_PER_REQUEST)
        for (const entry of entries) {
          if (matcher != null && !await mayMatch(context, matcher, entry, key)) continue
          hasMore = !room.take(entry.size)
          if (hasMore) break
          page.push(entry)
        }
      }

      const reply: Message = hasMore ? { last: fromHex(page[page.length - 1].slot) } : {}
      if (room.usedBytes > (optional(request.most, countField, 'most') ?? Infinity)) {
        reply.digest = fromHex(digestOfEntries(page, hasMore, clock.now()))
        return reply
      }
      const items: Item[] = reply.items = []
      for (const entry of page) {
        const stored = await store.load(entry)
        if (stored != null) items.push(itemOf(stored.entry, stored.packed, clock.now()))
      }
      return reply
    }
  }
}

async function namedEntries ({ store }: Context, { position }: RecordKey, named: unknown, after: Slot): Promise<EntryPage> {
  const slots = listField(named, 'slots', NETWORK.pageEntries).map(slot => hashField(slot, 'slots'))
  return { entries: await store.entriesAt(position, [...new Set(slots)].filter(slot => slot > after).sort()) }
}

function readMatcher ({ prefix, where }: Message): Matcher | undefined {
  if (prefix === undefined && where === undefined) return undefined
  const filters = listField(where ?? [], 'where', SERVICE.maxFilters).map(comparison => {
    const [field, op, value] = listField(comparison, 'where', 3)
    return { field, op, value } as Comparison
  })
  if (prefix !== undefined && typeof prefix !== 'string') throw malformed('prefix')
  // A filter from a later release is refused as an argument, which is no offence.
  return new Matcher({ prefix, filters })
}

async function mayMatch ({ clock, store }: Context, matcher: Matcher, entry: Entry, key: RecordKey): Promise<boolean> {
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
