// The 2015 interface of the npm package abstract-record-store. Each of its records travels as the value of a native
// one.
import '../common/polyfill.js'
import { formatTime, systemClock } from '../common/clock.js'
import { DrsError, hasCode } from '../common/errors.js'
import { invalidRecord } from '../record/blocks.js'
import { ignoreAdvice } from '../service/advice.js'
import { MemoryMdagStore, marshal } from './legacy/objects.js'
import { gather, verifyLegacy } from './legacy/record.js'
import type { LegacyObject, MdagStore } from './legacy/objects.js'
import type { LegacyBundle, LegacyRecord } from './legacy/record.js'
import type { Clock } from '../common/clock.js'
import type { KeyInput } from '../record/key.js'
import type { DrsRecord } from '../record/result.js'
import type { Drs } from '../service/interface.js'

export type { LegacyObject, MdagStore }

export interface AbstractRecordStore {
  readonly mdagStore: MdagStore
  /** `signature` is a record's Signature object, or its multihash. What it links must be in `mdagStore`. */
  put(key: KeyInput, signature: object | Uint8Array, callback: (error: Error | null) => void): void
  /**
   * Gives each valid Record object and, at the same index, its Signature object, whose links are then in `mdagStore`.
   */
  get(
    key: KeyInput,
    callback: (error: Error | null, records?: LegacyObject[], signatures?: LegacyObject[]) => void
  ): void
}

export interface AbstractRecordStoreOptions {
  /** The node's, if it was given one. */
  clock?: Clock
}

const CARRIER_PREFIX = 'iprs-2015/'

export function abstractRecordStore (
  store: Drs,
  { clock = systemClock }: AbstractRecordStoreOptions = {}
): AbstractRecordStore {
  const mdagStore = new MemoryMdagStore()

  const check = async (bundle: LegacyBundle): Promise<LegacyRecord> => {
    const legacy = await verifyLegacy(bundle)
    if (legacy.expires <= clock.now()) {
      throw new DrsError('ERR_EXPIRED', `The record expired at ${formatTime(legacy.expires)}; sign a new one`)
    }
    return legacy
  }

  const put = async (key: KeyInput, signature: object): Promise<void> => {
    const root = signature instanceof Uint8Array ? { multihash: signature } : { bytes: marshal(signature) }
    const bundle = gather(root, multihash => mdagStore.getBytes(multihash))
    const { identity, expires } = await check(bundle)
    // A slot for each, since one 2015 record never replaces another.
    const options = { id: CARRIER_PREFIX + identity, expires: new Date(expires) }
    await store.publish(key, bundle, options).catch((error: unknown) => {
      if (!hasCode(error, 'ERR_SUPERSEDED')) throw error
    })
  }

  /** Only a carrier's signer can delete it. If that fails, the next read tries again. */
  const discard = async (key: KeyInput, { signer, id }: DrsRecord): Promise<void> => {
    if (!signer.equals(store.status().peerId)) return
    await store.delete(key, { id, onProgress: ignoreAdvice }).catch(() => {})
  }

  const get = async (key: KeyInput): Promise<LegacyRecord[]> => {
    const found = new Map<string, LegacyRecord>()
    for (const carrier of (await store.get(key)).filter(({ id }) => id.startsWith(CARRIER_PREFIX))) {
      try {
        const bundle = carriedBy(carrier)
        const legacy = await check(bundle)
        for (const bytes of Object.values(bundle)) mdagStore.putBytes(bytes)
        found.set(legacy.identity, legacy)
      } catch (error) {
        if (!(error instanceof DrsError)) throw error
        await discard(key, carrier)
      }
    }
    return [...found.values()]
  }

  return {
    mdagStore,
    put: (key, signature, callback) => settle(async () => put(key, signature), callback, () => callback(null)),
    get: (key, callback) => settle(async () => get(key), callback, found => {
      callback(null, found.map(({ record }) => record), found.map(({ signature }) => signature))
    })
  }
}

function carriedBy ({ value }: DrsRecord): LegacyBundle {
  const { signature, record, pubKey } = (value ?? {}) as Record<string, unknown>
  if (!(signature instanceof Uint8Array && record instanceof Uint8Array && pubKey instanceof Uint8Array)) {
    throw invalidRecord('it carries no 2015 record')
  }
  return { signature, record, pubKey }
}

/** Calls back outside the promise, so that what a callback throws is an uncaught exception, as its author expects. */
function settle<T> (work: () => Promise<T>, onError: (error: Error) => void, onResult: (result: T) => void): void {
  if (typeof onError !== 'function') throw new DrsError('ERR_INVALID_ARGUMENT', 'Pass a callback as the last argument')
  work().then(result => queueMicrotask(() => onResult(result)), (error: Error) => queueMicrotask(() => onError(error)))
}
