// What a waiting call takes beside its value.
const CALL_BYTES = 1_024
const ITEM_BYTES = 16
// A value is not checked yet, and may be huge or contain itself.
const MAX_ITEMS = 256

/** Roughly the memory that a call with this value holds while it waits. */
export function weightOf (value: unknown): number {
  const items = [value]
  let bytes = CALL_BYTES
  for (let index = 0; index < items.length && index < MAX_ITEMS; index++) {
    const item = items[index]
    if (typeof item === 'string') bytes += item.length
    else if (ArrayBuffer.isView(item)) bytes += item.byteLength
    else if (typeof item === 'object' && item != null) {
      const parts: unknown[] = Array.isArray(item) ? item : Object.values(item)
      bytes += ITEM_BYTES * parts.length
      items.push(...parts.slice(0, MAX_ITEMS))
    }
  }
  return bytes
}
