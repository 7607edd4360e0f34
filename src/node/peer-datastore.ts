import { MemoryDatastore } from 'datastore-core/memory'
import { STORE } from '../common/defaults.js'
import { DrsError } from '../common/errors.js'
import type { AbortOptions } from '@libp2p/interface'
import type { Key } from 'interface-datastore'

const DHT_PREFIX = '/dht/'

/**
 * libp2p's own datastore. It is in memory because every new stream reads and writes the peer store, and it bounds the
 * values and provider records that kad-dht would otherwise hold for strangers without limit.
 */
export class PeerDatastore extends MemoryDatastore {
  private readonly dhtSizes = new Map<string, number>()
  private dhtBytes = 0

  override put (key: Key, value: Uint8Array, options?: AbortOptions): Key | Promise<Key> {
    const name = key.toString()
    if (name.startsWith(DHT_PREFIX)) {
      const size = name.length + value.byteLength
      const total = this.dhtBytes - (this.dhtSizes.get(name) ?? 0) + size
      if (total > STORE.maxDhtBytes) {
        throw new DrsError('ERR_STORE_FULL', `kad-dht may hold ${STORE.maxDhtBytes} bytes for strangers, and does`)
      }
      this.dhtSizes.set(name, size)
      this.dhtBytes = total
    }
    return super.put(key, value, options)
  }

  override delete (key: Key, options?: AbortOptions): void | Promise<void> {
    this.dhtBytes -= this.dhtSizes.get(key.toString()) ?? 0
    this.dhtSizes.delete(key.toString())
    return super.delete(key, options)
  }
}
