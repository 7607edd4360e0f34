// The providers and peers of the Delegated Routing V1 HTTP API.
import { bases } from 'multiformats/basics'
import { CID } from 'multiformats/cid'
import { z } from 'zod'
import { Doubt, findAnnouncedPeer, findProviders } from '../../adapters/routing/find.js'
import { GATEWAY } from '../../common/defaults.js'
import { DrsError, quote } from '../../common/errors.js'
import { LIBP2P_KEY, base58, peerMultihash } from '../../record/key.js'
import { route } from '../route.js'
import { JSON_TYPE, LINES_TYPE } from '../wire.js'
import { UNCONFIRMED, isAccepted } from './delegated.js'
import { filterOf, filterParameters } from './peer-filters.js'
import type { AnnouncedPeer } from '../../adapters/routing/records.js'
import type { Clock } from '../../common/clock.js'
import type { Drs } from '../../service/interface.js'
import type { Route } from '../route.js'

interface Listing {
  name: string
  path: string
  summary: string
  /** The field of the JSON reply that holds the list. */
  field: string
  find(subject: string, signal: AbortSignal, doubt: Doubt): AsyncIterable<AnnouncedPeer>
}

const ACCEPTS_LINES = /^application\/x-ndjson\s*(;|$)/i

const peerRecord = z.object({
  Schema: z.literal('peer'),
  ID: z.string(),
  Addrs: z.array(z.string()),
  Protocols: z.array(z.string()).optional().describe('Absent if they are unknown.')
}).meta({ id: 'PeerRecord' })

function recordOf ({ id, multiaddrs, protocols }: AnnouncedPeer): z.infer<typeof peerRecord> {
  const record = { Schema: 'peer' as const, ID: id.toString(), Addrs: multiaddrs.map(String) }
  return protocols.length === 0 ? record : { ...record, Protocols: protocols }
}

function parsed<T> (text: string, what: string, parse: (text: string) => T): T {
  try {
    return parse(text)
  } catch (cause) {
    throw new DrsError('ERR_UNPROCESSABLE', `${quote(text)} is not ${what}`, { cause })
  }
}

function parseCid (text: string): CID {
  return CID.parse(text, Object.values(bases).find(({ prefix }) => text.startsWith(prefix))?.decoder)
}

/** In base58, or as a CID of a key. One of content would pass for the ID of an RSA key. */
function parsePeer (text: string): string {
  if (!/^[1Q]/.test(text) && parseCid(text).code !== LIBP2P_KEY) throw new Error('its codec is not libp2p-key')
  return base58(peerMultihash(text))
}

/** The reply is gathered before it is sent, even as lines, since its headers depend on how the read went. */
function listingRoute ({ field, find, ...about }: Listing, clock: Clock): Route {
  return route({
    ...about,
    method: 'GET',
    query: filterParameters,
    reply: { type: JSON_TYPE, schema: z.object({ [field]: z.array(peerRecord) }), alternative: { type: LINES_TYPE } },
    async handle ({ query, request, reply, signal }) {
      const isLines = isAccepted(ACCEPTS_LINES, request, reply)
      const limit = isLines ? GATEWAY.maxPeersInLines : GATEWAY.maxPeersInJson
      const [subject] = Object.values(request.params as Record<string, string>)
      const filter = filterOf(query)
      const doubt = new Doubt()
      const records = []
      for await (const peer of find(subject, signal, doubt)) {
        const kept = filter(peer)
        if (kept != null && records.push(recordOf(kept)) === limit) break
      }
      if (records.length === 0) doubt.checkAbsence('peer that passes the filters')

      reply.header('last-modified', new Date(clock.now()).toUTCString())
      reply.header('cache-control', `public, max-age=${GATEWAY.peersCacheSeconds}`)
      if (doubt.isUnconfirmed) reply.headers(UNCONFIRMED)
      const lines = isLines ? records : [{ [field]: records }]
      reply.header('content-type', isLines ? LINES_TYPE : JSON_TYPE)
      // As bytes, or Fastify would add a charset, and some clients compare the whole type.
      return Buffer.from(lines.map(line => `${JSON.stringify(line)}\n`).join(''))
    }
  })
}

export function providerRoutes (store: Drs, clock: Clock): Route[] {
  const listings: Listing[] = [
    {
      name: 'getProviders',
      path: '/routing/v1/providers/{cid}',
      summary: 'The peers that provide a CID',
      field: 'Providers',
      find: (text, signal, doubt) => findProviders(store, parsed(text, 'a CID', parseCid), { signal }, doubt)
    },
    {
      name: 'getPeers',
      path: '/routing/v1/peers/{peer}',
      summary: "A peer's addresses, if it has announced them",
      field: 'Peers',
      async* find (text, signal, doubt) {
        const peer = await findAnnouncedPeer(store, parsed(text, 'a peer ID', parsePeer), { signal }, doubt)
        if (peer != null) yield peer
      }
    }
  ]
  return listings.map(listing => listingRoute(listing, clock))
}
