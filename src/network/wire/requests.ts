// Every request, reply and push, declared once for both ends. docs/protocol.md says what they mean.
// Released nodes must keep working: add only optional fields and new requests.
import { MEMBERS, NETWORK, RECORDS, SERVICE } from '../../common/defaults.js'
import { chart } from './chart.js'
import {
  bytes,
  count,
  flag,
  hash,
  listOf,
  oneOf,
  optional,
  optionalList,
  readFields,
  text,
  writeFields
} from './fields.js'
import {
  addresses,
  comparison,
  contact,
  cursor,
  fingerprints,
  item,
  peerAgo,
  stamp,
  sum,
  terms,
  zone
} from './shapes.js'
import type { Fields, Values } from './fields.js'
import type { Lane, Message } from './message.js'

interface Declaration {
  /** It is about one key, and so has the fields of `KEYED` too. */
  isKeyed: boolean
  lane: Lane
  request: Fields
  reply: Fields
}

const MAX_EARLIER_RECORDS = RECORDS.historyLength + RECORDS.maxForks

const items = listOf(item, NETWORK.pageEntries)
const peers = optionalList(listOf(contact, NETWORK.bucketSize + 1))
const departed = optionalList(listOf(peerAgo, NETWORK.rememberedDepartures))
const expulsions = listOf(bytes, MEMBERS.expulsionsAPage)
const introduction = {
  server: flag,
  addresses: optionalList(addresses),
  disk: optional(count),
  origin: optional(count),
  leaving: flag,
  left: flag,
  terms: optional(terms),
  certificates: optionalList(listOf(bytes, MEMBERS.maxAuthorities)),
  expelled: optional(hash)
}

export type Introduction = Values<typeof introduction>

/** `sum` stands for the replica set as the sender sees it, and `peers` names the set if the server sees another. */
export const KEYED = {
  request: { key: bytes, sum: optional(sum), who: flag },
  reply: { peers },
  /** In the reply too: the server's standing at the key. */
  standing: { term: optional(stamp), behind: flag, owners: peers, abandoned: flag, full: flag }
}

export const REQUESTS = {
  ping: {
    isKeyed: false,
    lane: 'ping',
    request: { ...introduction, near: optional(hash), sum: optional(sum) },
    reply: { ...introduction, peers, time: optional(count), formerly: optionalList(addresses) }
  },
  reach: {
    isKeyed: false,
    lane: 'control',
    request: { addresses },
    reply: { reached: flag }
  },
  expulsions: {
    isKeyed: false,
    lane: 'control',
    request: {
      authorities: listOf(bytes, MEMBERS.maxAuthorities),
      have: fingerprints,
      bundles: optionalList(expulsions)
    },
    reply: { bundles: expulsions, lacks: fingerprints }
  },
  store: {
    isKeyed: true,
    lane: 'write',
    request: {
      bundle: bytes,
      live: optional(count),
      guard: optional(count),
      once: flag,
      owed: flag,
      token: optional(hash)
    },
    reply: { status: oneOf('stored', 'held', 'stale'), other: optional(bytes), live: optional(count), vacant: flag }
  },
  fetch: {
    isKeyed: true,
    lane: 'read',
    request: {
      after: optional(hash),
      slots: optional(listOf(hash, NETWORK.pageEntries)),
      prefix: optional(text),
      where: optionalList(listOf(comparison, SERVICE.maxFilters)),
      dead: optional(count),
      most: optional(count)
    },
    reply: { items: optional(items), digest: optional(hash), last: optional(hash), partial: flag }
  },
  history: {
    isKeyed: true,
    lane: 'read',
    request: { slot: hash, want: optionalList(listOf(hash, MAX_EARLIER_RECORDS)) },
    reply: { hashes: listOf(hash, MAX_EARLIER_RECORDS), bundles: optional(listOf(bytes, MAX_EARLIER_RECORDS)) }
  },
  reserve: {
    isKeyed: true,
    lane: 'write',
    request: { claim: bytes },
    reply: { granted: flag, item: optional(item) }
  },
  release: {
    isKeyed: true,
    lane: 'ping',
    request: { slot: hash, token: hash },
    reply: {}
  },
  watch: {
    isKeyed: true,
    lane: 'read',
    request: {},
    reply: { renewed: flag }
  },
  unwatch: {
    isKeyed: true,
    lane: 'read',
    request: {},
    reply: {}
  },
  compare: {
    isKeyed: false,
    lane: 'upkeep',
    request: { zones: listOf(zone, SERVICE.maxZones) },
    reply: { sums: fingerprints, terms: optional(count) }
  },
  pull: {
    isKeyed: false,
    lane: 'upkeep',
    request: {
      zone,
      have: fingerprints,
      after: optional(cursor),
      until: optional(cursor),
      only: optional(fingerprints)
    },
    reply: { items, last: optional(cursor), partial: flag }
  },
  offer: {
    isKeyed: false,
    lane: 'upkeep',
    request: { zone, have: fingerprints, from: hash, to: hash },
    reply: { lacks: fingerprints }
  },
  canvass: {
    isKeyed: false,
    lane: 'control',
    request: { chart, departed, away: departed, wide: flag },
    reply: {
      chart,
      disk: count,
      departed,
      heard: optionalList(listOf(hash, NETWORK.rememberedDepartures)),
      known: optionalList(listOf(contact, SERVICE.wideCanvass)),
      blind: flag
    }
  },
  vote: {
    isKeyed: false,
    lane: 'control',
    request: { chart, ballot: count },
    reply: { chart, disk: count, granted: listOf(flag, SERVICE.maxSeats) }
  }
} as const satisfies Record<string, Declaration>

const PUSHES = {
  changed: { position: hash, item },
  expelled: { expelled: optional(hash) },
  rest: {}
} as const satisfies Record<string, Fields>

type Table = typeof REQUESTS
export type Op = keyof Table
export type KeyedOp = { [O in Op]: Table[O]['isKeyed'] extends true ? O : never }[Op]
export type RequestOf<O extends Op> = Values<Table[O]['request']>
export type ReplyOf<O extends Op> = Values<Table[O]['reply']>

/** A request in its form on the wire, which knows what its reply will be. */
export type Request<O extends Op> = Message & { op: O }

export function writeRequest<O extends Op> (op: O, values: RequestOf<O>): Request<O> {
  return writeFields<Table[O]['request']>(REQUESTS[op].request, values, { op }) as Request<O>
}

export function readRequest<O extends Op> (op: O, message: Message): RequestOf<O> {
  return readFields<Table[O]['request']>(REQUESTS[op].request, message)
}

export function writeReply<O extends Op> (op: O, values: ReplyOf<O>): Message {
  return writeFields<Table[O]['reply']>(REQUESTS[op].reply, values)
}

export function readReply<O extends Op> (op: O, message: Message): ReplyOf<O> {
  return readFields<Table[O]['reply']>(REQUESTS[op].reply, message)
}

export type PushOp = keyof typeof PUSHES
export type PushOf<O extends PushOp> = Values<typeof PUSHES[O]>

export function writePush<O extends PushOp> (op: O, values: PushOf<O>): Message {
  return writeFields(PUSHES[op], values, { op })
}

/** Undefined for a push of another kind. */
export function readPush<O extends PushOp> (op: O, message: Message): PushOf<O> | undefined {
  return message.op === op ? readFields(PUSHES[op], message) : undefined
}
