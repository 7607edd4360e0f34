import { isPrivateKey } from '@libp2p/interface'
import { peerIdFromPrivateKey } from '@libp2p/peer-id'
import { TAKEN } from '../../common/call-options.js'
import { DrsError } from '../../common/errors.js'
import { withInherited } from '../../common/inherited-options.js'
import { checkFlags, checkOptions, withoutBlanks } from '../../common/options.js'
import { trapInField, trapInFilter, trapInPrefix } from '../../common/traps.js'
import { warnOnce } from '../../common/warn.js'
import type { Call } from '../../common/call-options.js'
import type { Query } from '../../record/query.js'
import type { ReadOptions, WatchOptions } from '../interface.js'

/** Checks the options of a read, and turns `signer` into `signers`. */
export function readOptionsOf<Given extends ReadOptions> (call: Call, given: Given, further?: unknown[]): Given {
  checkOptions(call, given, further)
  const options = withInherited(given, TAKEN[call])
  const { signer, signers } = options
  if (signer == null) return options
  if (signers != null) throw new DrsError('ERR_INVALID_ARGUMENT', 'Give signer or signers, not both')
  const peer = isPrivateKey(signer) ? peerIdFromPrivateKey(signer) : signer
  return withoutBlanks({ ...options, signer: undefined, signers: [peer] })
}

/** The options of a read may stand in the query too, and one object may serve as both. */
export function queryOptionsOf (call: 'query' | 'list', query: Query & ReadOptions, options: ReadOptions): ReadOptions {
  checkOptions('a query', query)
  warnOfTraps(query ?? {})
  const { signal, timeoutMs, onProgress, strict, signer, signers, decryptWith } = withInherited(query, TAKEN.query)
  const inQuery = withoutBlanks({ signal, timeoutMs, onProgress, strict, signer, signers, decryptWith })
  if (options === query) return readOptionsOf(call, inQuery)
  checkOptions(call, options)
  return readOptionsOf(call, { ...inQuery, ...withoutBlanks(withInherited(options, TAKEN[call])) })
}

/** A watch of one id is a watch with a filter. */
export function watchOptionsOf (given: WatchOptions, further?: unknown[]): WatchOptions {
  const options = readOptionsOf('watch', given, further)
  checkFlags(options, 'changes')
  warnOfTraps(options)
  const { id, filters = [] } = options
  if (id == null || !Array.isArray(filters)) return options
  return { ...options, id: undefined, filters: [...filters, { field: 'id', op: '=', value: id }] }
}

/** What is malformed is left for the query itself to refuse. */
function warnOfTraps ({ prefix, filters, orders }: Query): void {
  const textsIn = (given: unknown): string[] => [given].flat().filter(part => typeof part === 'string')
  const traps = [
    ...textsIn(prefix).map(trapInPrefix),
    ...textsIn(filters).map(trapInFilter),
    ...textsIn(orders).map(trapInField)
  ]
  traps.filter(trap => trap != null).forEach(warnOnce)
}
