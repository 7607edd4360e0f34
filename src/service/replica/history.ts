import { RECORDS } from '../../common/defaults.js'
import { fromHex } from '../../common/platform.js'
import { hashField, listField } from '../../network/wire/message.js'
import { PageRoom } from '../items.js'
import type { Handler } from '../../network/network.js'
import type { Context } from '../context.js'

export const MAX_EARLIER_RECORDS = RECORDS.historyLength + RECORDS.maxForks

/** Lists the earlier records of a slot's chain, and sends as many of the wanted ones as fit. */
export function historyHandler ({ limits, store }: Context): Handler & { isKeyed: true } {
  return {
    isKeyed: true,
    isRead: true,
    async answer (request, caller, { position }) {
      const wanted = listField(request.want ?? [], 'want', MAX_EARLIER_RECORDS).map(hash => hashField(hash, 'want'))
      const entry = await store.entry({ position, slot: hashField(request.slot, 'slot') })
      if (entry == null) return { hashes: [], bundles: [] }
      const room = new PageRoom(limits)
      const sent = entry.history.filter(({ hash, size }) => wanted.includes(hash) && room.take(size))
      caller.charge(sent.length)
      return { hashes: entry.history.map(({ hash }) => fromHex(hash)), bundles: await store.loadHistory(entry, sent) }
    }
  }
}
