import { SERVICE } from '../../common/defaults.js'
import { withTimeout } from '../../common/tasks.js'
import { toKey } from '../../record/key.js'
import { justReceived } from '../../record/result.js'
import type { RecordKey } from '../../record/key.js'
import type { RecordStore } from '../../record/record-store.js'
import type { DrsRecord } from '../../record/result.js'
import type { Copy } from '../items.js'
import type { Uses } from '../shared.js'

type Store = Pick<RecordStore, 'get'>
type Parts = Uses<'clock' | 'limits' | 'log' | 'policy' | 'verifier'>

/** The further stores that reads consult. One that fails, hangs or lies adds nothing, and takes nothing away. */
export class OtherStores {
  constructor (private readonly parts: Parts, private readonly stores: Store[]) {}

  get isEmpty (): boolean {
    return this.stores.length === 0
  }

  async consult (key: RecordKey, parent: AbortSignal): Promise<Copy[]> {
    const { clock, log } = this.parts
    const copies: Copy[] = []
    await Promise.all(this.stores.map(async store => {
      const collect = async (signal: AbortSignal): Promise<void> => this.collect(store, key, copies, signal)
      await withTimeout(clock, SERVICE.otherStoreTimeoutMs, parent, collect)
        .catch(error => log('another store failed - %e', error))
    }))
    // A store that was given up on may still add to the list.
    return copies.slice()
  }

  private async collect (store: Store, key: RecordKey, copies: Copy[], signal: AbortSignal): Promise<void> {
    const { limits, log } = this.parts
    const records = await store.get(toKey(key.bytes), { signal })
    for (const found of records.slice(0, limits.maxSlotsPerKey)) {
      signal.throwIfAborted()
      try {
        copies.push(await this.verify(found, key))
      } catch (error) {
        log('another store returned an invalid record - %e', error)
      }
    }
  }

  private async verify ({ bundle, expires }: DrsRecord, key: RecordKey): Promise<Copy> {
    const { clock, policy, verifier } = this.parts
    const record = policy.check(await verifier.verifyBundle(bundle, clock.now(), key))
    // Only the store knows when it received a record with a time to live, and its word can only shorten that.
    const claimedUntil = record.ttlMs !== Infinity && expires instanceof Date ? expires.getTime() : Infinity
    const { liveUntil } = justReceived(record, clock.now())
    return { record, liveUntil: Math.min(liveUntil, claimedUntil || 0), guardUntil: record.guard }
  }
}
