import { LRUCache } from 'lru-cache'

/** A cache of the `count` entries that were used last. With the option `max`, it would allocate them all at once. */
export function cacheOf<Key extends object | string | number, Value extends NonNullable<unknown>> (
  count: number
): LRUCache<Key, Value> {
  return new LRUCache({ maxSize: count, sizeCalculation: () => 1 })
}
