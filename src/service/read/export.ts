// Export and import of signed records.
import { hasCode } from '../../common/errors.js'
import { WHOLE_KEYSPACE } from '../../common/zone.js'
import { bundleOf, unpack } from '../../record/bundle.js'
import { isLive } from '../../record/result.js'
import { chainScheme } from '../../record/schemes/chain.js'
import { compareRecords } from '../../record/verified.js'
import { recordFrom } from '../write/dag.js'
import { gatherEarlier } from './history.js'
import { operate } from '../operation.js'
import type { ImportOutcome, OperationOptions } from '../interface.js'
import type { Operation } from '../operation.js'
import type { Runtime } from '../runtime.js'
import type { Bundle } from '../../record/blocks.js'
import type { RecordKey } from '../../record/key.js'
import type { HeldRecord } from '../../record/result.js'

/** A record that has lapsed before its signed end stays behind: importing it would bring it back. */
function isWorthExporting (held: HeldRecord, now: number): boolean {
  const { record } = held
  return isLive(held, now) || ((record.isTombstone || record.end <= now) && record.guard > now)
}

/** Each head comes before the earlier records of its chain, so that an import never shows an old one. */
export async function* exportHeld ({ context, writer }: Runtime, signal?: AbortSignal): AsyncGenerator<Bundle> {
  const { clock, store } = context
  await writer.settled()
  for await (const entries of store.entriesIn(WHOLE_KEYSPACE)) {
    for (const entry of entries) {
      signal?.throwIfAborted()
      context.signal.throwIfAborted()
      const held = await store.read(entry)
      if (held == null || !isWorthExporting(held, clock.now())) continue
      for (const packed of [held.record.packed, ...await store.loadHistory(entry)]) yield bundleOf(unpack(packed))
    }
  }
}

export async function* exportKey ({ context, reader }: Runtime, key: RecordKey, options: OperationOptions): AsyncGenerator<Bundle> {
  for await (const page of reader.pages(key, {}, options)) {
    for (const { record } of page.filter(held => isWorthExporting(held, context.clock.now()))) {
      const earlier = record.scheme === chainScheme ? await operate(context, options, async operation => gatherEarlier(context, record, operation)) : []
      for (const { packed } of [record, ...earlier.sort(compareRecords).reverse()]) yield bundleOf(unpack(packed))
    }
  }
}

export async function importRecord ({ context, publisher }: Runtime, bundle: Bundle, operation: Operation): Promise<ImportOutcome> {
  const record = await recordFrom(context, undefined, bundle)
  const now = context.clock.now()
  const isOver = record.end <= now
  if (isOver && record.guard <= now && record.scheme !== chainScheme) return 'expired'
  try {
    const { changed } = await publisher.put(record, { keep: true, once: true, liveMs: isOver ? 0 : undefined }, operation)
    return changed ? 'stored' : 'unchanged'
  } catch (error) {
    if (hasCode(error, 'ERR_STALE', 'ERR_SUPERSEDED')) return 'stale'
    if (isOver && hasCode(error, 'ERR_EXPIRED', 'ERR_CLOCK')) return 'expired'
    throw error
  }
}
