// The filters of the Delegated Routing V1 HTTP API, for providers and peers.
import { z } from 'zod'
import { GATEWAY } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import type { AnnouncedPeer } from '../../adapters/routing/records.js'
import type { Multiaddr } from '@multiformats/multiaddr'

const UNKNOWN = 'unknown'
const names = z.union([z.string(), z.array(z.string())]).optional()

export const filterParameters = z.looseObject({
  'filter-addrs': names.describe(
    'Keeps the addresses that have any of these protocols, and none of those after a !, as in tcp,!p2p-circuit. ' +
    'A peer with no address left is left out. With unknown, one that gave none is kept.'
  ),
  'filter-protocols': names.describe(
    'Keeps the peers that have any of these transfer protocols. With unknown, one that gave none is kept.'
  )
})

function namesIn (given: string | string[] = []): string[] {
  const found = [given].flat().flatMap(list => list.toLowerCase().split(',')).map(name => name.trim())
  if (found.length > GATEWAY.maxFilterNames) {
    throw new DrsError('ERR_UNPROCESSABLE', `A filter may have at most ${GATEWAY.maxFilterNames} names`)
  }
  return found.filter(name => name !== '')
}

/** Gives a function that returns the peer with the addresses that pass, or undefined if it is left out. */
export function filterOf (query: z.infer<typeof filterParameters>): (peer: AnnouncedPeer) => AnnouncedPeer | undefined {
  const transfers = namesIn(query['filter-protocols'])
  const transports = namesIn(query['filter-addrs'])
  const wanted = transports.filter(name => !name.startsWith('!'))
  const unwanted = transports.filter(name => name.startsWith('!')).map(name => name.slice(1))

  const passes = (address: Multiaddr): boolean => {
    const has = (name: string): boolean => address.getComponents().some(component => component.name === name)
    return !unwanted.some(has) && (wanted.length === 0 || wanted.some(has))
  }
  return peer => {
    const offered = peer.protocols.length === 0 ? [UNKNOWN] : peer.protocols.map(name => name.toLowerCase())
    if (transfers.length > 0 && !offered.some(name => transfers.includes(name))) return undefined
    if (transports.length === 0) return peer
    if (peer.multiaddrs.length === 0) return wanted.includes(UNKNOWN) ? peer : undefined
    const multiaddrs = peer.multiaddrs.filter(passes)
    return multiaddrs.length === 0 ? undefined : { ...peer, multiaddrs }
  }
}
