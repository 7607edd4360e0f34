import type { Clock } from '../../common/clock.js'
import type { Bundle } from '../../record/blocks.js'
import type { KeyInput } from '../../record/key.js'
import type { Receipt, RecordStore } from '../../record/record-store.js'
import type { DrsRecord } from '../../record/result.js'
import type { RuleOptions } from '../../record/verifier.js'
import type { GetOptions, PutOptions, WatchEvent, WatchOptions } from '../../service/interface.js'
import type { AbortOptions } from '@libp2p/interface'

export interface ClientOptions extends RuleOptions {
  /** Of a gateway, or of a daemon's admin API. */
  url: string | URL
  /** For an admin API. */
  token?: string
  /** The deadline of a request. 15 s by default, which leaves the server time to report its own. */
  timeoutMs?: number
  /** The most that one answer may take, and that one watch may hold. 64 MiB by default. */
  maxResponseBytes?: number
  clock?: Clock
}

export type ClientPutOptions = Pick<PutOptions, 'strict' | 'signal' | 'timeoutMs'>
export type ClientGetOptions = Omit<GetOptions, 'local'>
export type ClientWatchOptions = Omit<WatchOptions, 'onProgress' | 'timeoutMs'>

/**
 * A record store over HTTP. It checks every record itself and drops what fails, so a server cannot forge one. A
 * server can still withhold a record, or serve an older one that has not expired.
 */
export interface Client extends RecordStore {
  put(key: KeyInput, record: Bundle, options?: ClientPutOptions): Promise<Receipt>
  /** Every valid record under the key, best first. */
  get<Value = unknown>(key: KeyInput, options?: ClientGetOptions): Promise<Array<DrsRecord<Value>>>
  /** The first of `get`. */
  resolve<Value = unknown>(key: KeyInput, options?: ClientGetOptions): Promise<DrsRecord<Value> | undefined>
  /** The current records, then each change. Once it has connected, it reconnects and catches up by itself. */
  watch<Value = unknown>(key: KeyInput, options?: ClientWatchOptions): AsyncIterable<WatchEvent<Value>>
  /** Resolves once the server says that it is ready. It waits for one that is not, or is not listening yet. */
  ready(options?: AbortOptions): Promise<void>
  /** Has a daemon hand its records over and say goodbye. Only the admin API does this. */
  leave(options?: AbortOptions): Promise<void>
}
