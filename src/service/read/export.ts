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
import type { VerifiedRecord } from '../../record/verified.js'
import type { Entry } from '../../store/layout.js'
import type { StrictOptions } from '../interface.js'
import type { Operation } from '../operation.js'
import type { Revocations } from '../revoke/revocations.js'
import type { Uses } from '../shared.js'
import type { OwnRecords } from '../write/own-records.js'

interface HeldParts extends Uses<'clock' | 'signal' | 'store'> {
  ownRecords: OwnRecords
  revocations: Revocations
}

interface KeyParts extends Uses<'clock' | 'operations'> {
  chainReader: ChainReader
  reader: Reader
  revocations: Revocations
}

/** A record that has lapsed before its signed end stays behind: importing it would bring it back. */
function isWorthExporting (held: HeldRecord, now: number): boolean {
  const { isTombstone, end, guard } = held.record
  const canNeverShow = isTombstone || end <= now
  return isLive(held, now) || (canNeverShow && guard > now)
}

export async function* exportHeld (parts: HeldParts, signal?: AbortSignal): AsyncGenerator<Bundle> {
  const { clock, ownRecords, signal: stopped, store } = parts
  await ownRecords.allKept()
  for await (const entries of store.entriesIn(WHOLE_KEYSPACE)) {
    for (const entry of entries) {
      signal?.throwIfAborted()
      stopped.throwIfAborted()
      const head = await exportableAt(parts, entry)
      if (head == null) continue
      yield bundleOf(unpack(head))
      for (const packed of await store.loadHistory(entry)) {
        const earlier = await store.verifier.verify(packed, clock.now()).catch(() => undefined)
        if (earlier == null || !await isKnownWithdrawn(parts, earlier)) yield bundleOf(unpack(packed))
      }
    }
  }
}

/** No import would take it. */
async function isKnownWithdrawn ({ revocations }: HeldParts, record: VerifiedRecord): Promise<boolean> {
  if (record.isDelegated) await revocations.recall([record])
  return revocations.isWithdrawn(record)
}

/** A backup has even a record that today's limits or schemes refuse. */
async function exportableAt (parts: HeldParts, entry: Entry): Promise<Packed | undefined> {
  const { clock, store } = parts
  let isRefused = false
  const held = await store.read(entry, () => { isRefused = true })
  if (held != null) {
    const isWanted = isWorthExporting(held, clock.now()) && !await isKnownWithdrawn(parts, held.record)
    return isWanted ? held.record.packed : undefined
  }
  return isRefused && isLiveEntry(entry, clock.now()) ? (await store.load(entry))?.packed : undefined
}

export async function* exportKey (parts: KeyParts, key: RecordKey, options: StrictOptions): AsyncGenerator<Bundle> {
  const { chainReader, clock, operations, reader, revocations } = parts
  const verdict = new Verdict({ isStrict: isStrictIn(options), onProgress: options.onProgress })
  for await (const reading of reader.pages(key, {}, options, 'full')) {
    const page = verdict.admit(reading)
    // A bundle cannot be marked, so a backup that may be incomplete fails as an empty answer would.
    verdict.close()
    for (const { record } of page.filter(held => isWorthExporting(held, clock.now()))) {
      const gather = async ({ signal }: Operation): Promise<VerifiedRecord[]> => {
        const gathered = await chainReader.gather(record, signal)
        await revocations.learn(gathered, signal)
        return gathered
      }
      const earlier = record.scheme === chainScheme ? await operations.run(options, gather) : []
      for (const link of [record, ...earlier.sort(compareRecords).reverse()]) {
        if (!revocations.isWithdrawn(link)) yield bundleOf(unpack(link.packed))
      }
    }
  }
}
