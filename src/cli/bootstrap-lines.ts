import type { StatusReply } from '../http/admin-types.js'

/** Each bootstrap address with how it fares. A released daemon names none. */
export function bootstrapLines ({ bootstrap = [] }: Partial<StatusReply>): string[] {
  return bootstrap.map(({ address, state, failure }) => `${address}  ${failure?.message ?? state}`)
}
