import { systemClock } from '../common/clock.js'
import { isOwnShortcoming, unreadableError } from '../common/errors.js'
import { checkOptions } from '../common/options.js'
import { cidOf } from '../record/blocks.js'
import { parseKey } from '../record/key.js'
import { bestFirst, isVisible, resultOf } from '../record/result.js'
import { staleError } from '../record/verified.js'
import { Verifier } from '../record/verifier.js'
import { Flag, OWN } from './layout.js'
import { isOccupied } from './live-index.js'
import { LocalStore } from './local-store.js'
import type { Clock } from '../common/clock.js'
import type { RecordStore } from '../record/record-store.js'
import type { RuleOptions } from '../record/verifier.js'
import type { Datastore } from 'interface-datastore'

export interface LocalStoreOptions extends RuleOptions {
  /** Told when a sweep fails. */
  onError?(error: unknown): void
  clock?: Clock
}

export interface LocalRecordStore extends RecordStore {
  /** Stops sweeping, and finishes the writes. The datastore stays open. */
  close(): Promise<void>
}

/** A record that this store's limits or schemes refuse must not pass for no record. */
function refuse (error: unknown): void {
  if (isOwnShortcoming(error)) throw unreadableError(error)
}

/** A record store with no network, in the same format as a node's. No node may use the datastore meanwhile. */
export async function openLocalStore (
  datastore: Datastore,
  options: LocalStoreOptions = {}
): Promise<LocalRecordStore> {
  checkOptions('openLocalStore', options)
  const { clock = systemClock, onError = () => {} } = options
  const verifier = new Verifier(options)
  const store = new LocalStore(datastore, verifier, clock, onError)
  await store.open()
  return {
    async put (key, bundle, options = {}) {
      checkOptions("a local store's put", options)
      options.signal?.throwIfAborted()
      const record = await verifier.verifyBundle(bundle, clock.now(), parseKey(key, verifier.limits.maxKeyBytes))
      record.checkClock(clock.now())
      record.checkUnexpired(clock.now())
      const { status, other } = await store.put({ record, source: OWN, flags: Flag.replica })
      if (status === 'stale') throw staleError(await verifier.verify(other, clock.now()))
      return { cid: cidOf(record.hash), version: record.version, replicas: 1, changed: status === 'stored' }
    },

    async get (key, options = {}) {
      checkOptions("a local store's get", options)
      options.signal?.throwIfAborted()
      const found = []
      for await (const entries of store.entriesOf(parseKey(key, verifier.limits.maxKeyBytes).position)) {
        for (const entry of entries.filter(isOccupied)) found.push(await store.read(entry, refuse))
      }
      const visible = found.filter(held => held != null).filter(held => isVisible(held, clock.now()))
      return visible.sort(bestFirst).map(resultOf)
    },

    close: async () => store.close()
  }
}
