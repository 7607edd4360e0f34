// An owned key as an interface-datastore: each datastore key is the id of a record.
import '../common/polyfill.js'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { BaseDatastore } from 'datastore-core/base'
import { Key } from 'interface-datastore'
import { NotFoundError } from 'interface-store'
import PQueue from 'p-queue'
import { ADAPTERS } from '../common/defaults.js'
import { DrsError, hasCode } from '../common/errors.js'
import { checkOptions } from '../common/options.js'
import { toKey } from '../record/key.js'
import { checkedValue } from '../store/datastore-value.js'
import type { Comparison } from '../record/query.js'
import type { Drs } from '../service/interface.js'
import type { AbortOptions, PrivateKey } from '@libp2p/interface'
import type { Batch, Datastore, KeyQuery, Pair, Query } from 'interface-datastore'
import type { MultihashDigest } from 'multiformats/hashes/interface'

export interface RecordDatastoreOptions {
  /** The data lives under `/iprs/<the signer's peer ID>/<name>`. */
  name: string
  /** The node's own key by default. */
  signer?: PrivateKey
  /** Fails where a result would be unconfirmed, which a datastore has no way to say. */
  strict?: boolean
}

/**
 * Signed, replicated storage for code that takes a datastore. Its entries do not expire, and its batches are not
 * atomic.
 */
export function recordDatastore (store: Drs, options: RecordDatastoreOptions): Datastore {
  if (typeof options?.name !== 'string' || options.name === '') {
    throw new DrsError(
      'ERR_INVALID_ARGUMENT',
      "Give the datastore a name, as in recordDatastore(store, { name: 'settings' })"
    )
  }
  checkOptions('recordDatastore', options)
  return new RecordDatastore(store, options.name, options.signer, options.strict)
}

class RecordDatastore extends BaseDatastore {
  private ownedKey?: MultihashDigest

  constructor (
    private readonly store: Drs,
    private readonly name: string,
    private readonly signer?: PrivateKey,
    private readonly strict?: boolean
  ) {
    super()
  }

  /** Found at first use, since a node that has not started cannot say who it is. */
  private get key (): MultihashDigest {
    if (this.ownedKey == null) {
      const owner = this.signer == null ? this.store.status().peerId : peerIdFromPrivateKey(this.signer)
      this.ownedKey = toKey(`/iprs/${owner.toString()}/${this.name}`)
    }
    return this.ownedKey
  }

  override async put (key: Key, value: Uint8Array, options?: AbortOptions): Promise<Key> {
    await this.write(key.toString(), checkedValue(value), options)
    return key
  }

  override async get (key: Key, options?: AbortOptions): Promise<Uint8Array> {
    const value = await this.read(key, options)
    if (value == null) throw new NotFoundError()
    return value
  }

  override async has (key: Key, options?: AbortOptions): Promise<boolean> {
    return await this.read(key, options) != null
  }

  override async delete (key: Key, options?: AbortOptions): Promise<void> {
    await this.write(key.toString(), undefined, options)
  }

  override batch (): Batch {
    // Only the last change of a key matters, so the changes can go out together.
    const changes = new Map<string, Uint8Array | undefined>()
    return {
      put: (key, value) => { changes.set(key.toString(), checkedValue(value)) },
      delete: key => { changes.set(key.toString(), undefined) },
      commit: async options => {
        options?.signal?.throwIfAborted()
        const queue = new PQueue({ concurrency: ADAPTERS.writesInFlight })
        try {
          await queue.addAll([...changes].map(([id, value]) => async () => {
            await this.write(id, value, options)
            if (changes.get(id) === value) changes.delete(id)
          }))
        } finally {
          // Nothing more is written once the caller has been told of a failure. Another commit takes up the rest.
          queue.clear()
          await queue.onIdle()
        }
      }
    }
  }

  override async* _all ({ prefix = '' }: Pick<Query, 'prefix'>, options?: AbortOptions): AsyncGenerator<Pair> {
    const signal = options?.signal
    signal?.throwIfAborted()
    // A datastore's prefix is the start of the text, where a query's own would go by whole segments.
    const hasPrefix: Comparison = { field: 'id', op: '^=', value: prefix === '' ? '/' : prefix }
    const records = this.store.query(this.key, { filters: [hasPrefix] }, { strict: this.strict, signal })
    for await (const { id, value } of records) {
      signal?.throwIfAborted()
      const key = new Key(id)
      if (value instanceof Uint8Array && key.toString() === id) yield { key, value }
    }
  }

  override async* _allKeys (query: KeyQuery, options?: AbortOptions): AsyncGenerator<Key> {
    for await (const { key } of this._all(query, options)) yield key
  }

  private async read (key: Key, options?: AbortOptions): Promise<Uint8Array | undefined> {
    const read = { id: key.toString(), strict: this.strict, signal: options?.signal }
    const record = await this.store.resolve(this.key, read)
    return record?.value instanceof Uint8Array ? record.value : undefined
  }

  private async write (id: string, value: Uint8Array | undefined, options?: AbortOptions): Promise<void> {
    const write = { id, signer: this.signer, strict: this.strict, signal: options?.signal }
    try {
      if (value == null) await this.store.delete(this.key, write)
      else await this.store.publish(this.key, value, { ...write, expiresInMs: Infinity })
    } catch (error) {
      // A later write has the slot, just as if this one had been made first.
      if (!hasCode(error, 'ERR_SUPERSEDED')) throw error
    }
  }
}
