import { cidOf } from '../../record/blocks.js'
import { isVisible } from '../../record/result.js'
import { PageRead } from './page-read.js'
import type { PageReadParts, View } from './page-read.js'
import type { RecordKey } from '../../record/key.js'
import type { Placement } from '../interface.js'
import type { Operation } from '../operation.js'
import type { CID } from 'multiformats/cid'

/** A key's replicas, and what each holds in the first page. */
export async function locate (parts: PageReadParts, key: RecordKey, operation: Operation): Promise<Placement> {
  const { set, views } = await new PageRead(parts, key, {}, operation).run()
  const now = parts.clock.now()
  const visibleIn = ({ copies }: View): CID[] =>
    [...copies.values()].filter(copy => isVisible(copy, now)).map(({ record }) => cidOf(record.hash))
  const replicas = set.map(peer => {
    const view = views.get(peer)
    return { peerId: peer.id, position: peer.position, holds: view == null ? undefined : visibleIn(view) }
  })
  return { position: key.position, replicas }
}
