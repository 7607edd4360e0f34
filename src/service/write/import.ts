import { hasCode } from '../../common/errors.js'
import { chainScheme } from '../../record/schemes/chain.js'
import { recordFrom } from './dag.js'
import type { Publisher } from './publisher.js'
import type { Bundle } from '../../record/blocks.js'
import type { ImportOutcome } from '../interface.js'
import type { AbortableOperation } from '../operation.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'clock' | 'store' | 'verifier'> {
  publisher: Publisher
}

export async function importRecord (
  parts: Parts,
  bundle: Bundle,
  operation: AbortableOperation
): Promise<ImportOutcome> {
  const { clock, publisher } = parts
  const record = await recordFrom(parts, undefined, bundle)
  const now = clock.now()
  const isOver = record.end <= now
  // One that is over still matters while it guards its slot, or as a link of a chain.
  const stillMatters = record.guard > now || record.scheme === chainScheme
  if (isOver && !stillMatters) return 'expired'
  try {
    const writing = { keep: true, once: true, liveMs: isOver ? 0 : undefined }
    const { changed } = await publisher.put(record, writing, operation)
    return changed ? 'stored' : 'unchanged'
  } catch (error) {
    if (hasCode(error, 'ERR_STALE', 'ERR_SUPERSEDED')) return 'stale'
    if (isOver && hasCode(error, 'ERR_EXPIRED', 'ERR_CLOCK')) return 'expired'
    throw error
  }
}
