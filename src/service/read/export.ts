// Signed records for a backup. Each head comes before the earlier records of its chain, so that an import never shows
// an old one.
import { WHOLE_KEYSPACE } from '../../common/zone.js'
import { bundleOf, unpack } from '../../record/bundle.js'
import { isLive } from '../../record/result.js'
import { chainScheme } from '../../record/schemes/chain.js'
import { compareRecords } from '../../record/verified.js'
import { isLiveEntry } from '../../store/layout.js'
import { isStrictIn } from '../operation.js'
import { Verdict } from './reading.js'
import type { ChainReader } from './chain-reader.js'
import type { Reader } from './reader.js'
import type { Bundle } from '../../record/blocks.js'
import type { Packed } from '../../record/bundle.js'
import type { RecordKey } from '../../record/key.js'
import type { HeldRecord } from '../../record/result.js'
import type { Entry } from '../../store/layout.js'
import type { StrictOptions } from '../interface.js'
import type { Uses } from '../shared.js'
import type { OwnRecords } from '../write/own-records.js'

interface HeldParts extends Uses<'clock' | 'signal' | 'store'> {
  ownRecords: OwnRecords
}

interface KeyParts extends Uses<'clock' | 'operations'> {
  chainReader: ChainReader
  reader: Reader
}

/** A record that has lapsed before its signed end stays behind: importing it would bring it back. */
function isWorthExporting (held: HeldRecord, now: number): boolean {
  const { isTombstone, end, guard } = held.record
  const canNeverShow = isTombstone || end <= now
  return isLive(held, now) || (canNeverShow && guard > now)
}

export async function* exportHeld (parts: HeldParts, signal?: AbortSignal): AsyncGenerator<Bundle> {
  const { ownRecords, signal: stopped, store } = parts
  await ownRecords.allKept()
  for await (const entries of store.entriesIn(WHOLE_KEYSPACE)) {
    for (const entry of entries) {
      signal?.throwIfAborted()
      stopped.throwIfAborted()
      const head = await exportableAt(parts, entry)
      if (head == null) continue
      for (const packed of [head, ...await store.loadHistory(entry)]) yield bundleOf(unpack(packed))
    }
  }
}

/** A backup has even a record that today's limits or schemes refuse. */
async function exportableAt ({ clock, store }: HeldParts, entry: Entry): Promise<Packed | undefined> {
  let isRefused = false
  const held = await store.read(entry, () => { isRefused = true })
  if (held != null) return isWorthExporting(held, clock.now()) ? held.record.packed : undefined
  return isRefused && isLiveEntry(entry, clock.now()) ? (await store.load(entry))?.packed : undefined
}

export async function* exportKey (parts: KeyParts, key: RecordKey, options: StrictOptions): AsyncGenerator<Bundle> {
  const { chainReader, clock, operations, reader } = parts
  const verdict = new Verdict({ isStrict: isStrictIn(options), onProgress: options.onProgress })
  for await (const reading of reader.pages(key, {}, options, 'full')) {
    const page = verdict.admit(reading)
    // A bundle cannot be marked, so a backup that may be incomplete fails as an empty answer would.
    verdict.close()
    for (const { record } of page.filter(held => isWorthExporting(held, clock.now()))) {
      const earlier = record.scheme === chainScheme
        ? await operations.run(options, async ({ signal }) => chainReader.gather(record, signal))
        : []
      for (const { packed } of [record, ...earlier.sort(compareRecords).reverse()]) yield bundleOf(unpack(packed))
    }
  }
}
