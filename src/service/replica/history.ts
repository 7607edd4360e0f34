import { PageRoom } from './page-room.js'
import type { Handler } from '../../network/wire/dispatcher.js'
import type { Uses } from '../shared.js'

/** Lists the earlier records of a slot's chain, and sends as many of the wanted ones as fit. */
export function historyHandler ({ limits, store }: Uses<'limits' | 'store'>): Handler<'history'> {
  return async ({ slot, want = [] }, caller, { position }) => {
    const entry = await store.entry({ position, slot })
    if (entry == null) return { hashes: [], bundles: [] }
    const room = new PageRoom(limits)
    const sent = entry.history.filter(({ hash, size }) => want.includes(hash) && room.take(size))
    caller.charge(sent.length)
    return { hashes: entry.history.map(({ hash }) => hash), bundles: await store.loadHistory(entry, sent) }
  }
}
