import { DrsError } from '../common/errors.js'

/** What a caller puts in one of this package's datastores, refused unless it is bytes. */
export function checkedValue (value: Uint8Array): Uint8Array {
  if (value instanceof Uint8Array) return value
  throw new DrsError('ERR_INVALID_VALUE', "A datastore's values are bytes; pass a Uint8Array")
}
