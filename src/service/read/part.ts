import { toHex } from '../../common/platform.js'
import { peerMultihash } from '../../record/key.js'
import { checkId } from '../../record/parse.js'
import { slotOf } from '../../record/verified.js'
import type { Limits } from '../../common/limits.js'
import type { RequestOf } from '../../network/wire/requests.js'
import type { RecordKey } from '../../record/key.js'
import type { WireComparison } from '../../record/query.js'
import type { Slot } from '../../record/verified.js'
import type { GetOptions } from '../interface.js'
import type { Lane } from '../operation.js'

/** The part of a key that replicas are asked for. The caller checks again what comes back. */
export interface Part {
  slots?: Slot[]
  prefix?: string
  comparisons?: WireComparison[]
  /** Tombstones and markers may be left out if the key has more than this many. Without it, all are wanted. */
  maxDead?: number
}

const MAX_NAMED_SLOTS = 64

/** Names the slots where the caller's options allow it, which spares the replicas a scan. */
export function partFor (key: RecordKey, { id, signers }: Pick<GetOptions, 'id' | 'signers'>, limits: Limits): Part {
  if (id == null) return { maxDead: 0 }
  checkId(id, limits)
  if (key.rule.kind !== 'open') return { slots: [slotOf(key, '', id)] }
  if (signers == null || signers.length > MAX_NAMED_SLOTS) return { comparisons: [{ field: 'id', op: '=', value: id }] }
  return { slots: signers.map(signer => slotOf(key, toHex(peerMultihash(signer)), id)) }
}

export function requestFor ({ slots, prefix = '', comparisons = [], maxDead }: Part): RequestOf<'fetch'> {
  if (prefix === '' && comparisons.length === 0) return { slots, dead: maxDead }
  const where = comparisons.length === 0 ? undefined : comparisons
  return { slots, prefix: prefix === '' ? undefined : prefix, where }
}

/** A filter other than one id has the replicas look at all of the key's records. */
export function laneFor ({ prefix = '', comparisons = [] }: Part): Lane {
  const hasFilter = prefix !== '' || comparisons.length > 0
  return hasFilter && !comparisons.some(({ field, op }) => field === 'id' && op === '=') ? 'scan' : 'read'
}
