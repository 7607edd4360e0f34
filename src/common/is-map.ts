// Apart from cbor.ts, so that the command line and the dashboard can use it without loading a codec.

/** Whether the value is a plain object, which is what the CBOR and JSON decoders make of a map. */
export function isMap (value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) === Object.prototype
}
