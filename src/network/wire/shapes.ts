// The compound values that recur in messages. docs/protocol.md defines them.
import { CODE_P2P, multiaddr } from '@multiformats/multiaddr'
import { cacheOf } from '../../common/cache.js'
import { MAX_REPLICAS, NETWORK, SERVICE } from '../../common/defaults.js'
import { fromHex, toHex } from '../../common/platform.js'
import { ALL_BITS } from '../../common/zone.js'
import { isPeerMultihash } from '../../record/key.js'
import { mostUseful } from '../libp2p/addresses.js'
import { bytes, count, hash, readList, text } from './fields.js'
import { malformed } from './message.js'
import type { Field } from './fields.js'
import type { Terms } from '../peers/peer-book.js'
import type { Stamp } from '../routing/stamp.js'
import type { Zone } from '../../common/zone.js'
import type { Packed } from '../../record/bundle.js'
import type { WireComparison } from '../../record/query.js'
import type { Multiaddr } from '@multiformats/multiaddr'

/** A bundle, the life it has left, how much longer it guards its slot, and how many earlier records its chain has. */
export type Item = [packed: Packed, liveMs: number, guardMs: number, earlier: number]

/** The addresses are left unread, since those of a peer that is known to be up are not needed. */
export type Contact = [id: Uint8Array, addresses: unknown]

export interface Cursor {
  position: string
  slot: string
}

const FINGERPRINT_BYTES = 8
// A later release may add to an item.
const MAX_ITEM_PARTS = 16
const MAX_TOLD_LIMITS = 32
const MAX_LIMIT_NAME_CHARACTERS = 64

/** Every ping repeats its sender's addresses, and parsing them would be a third of its cost. */
const recentAddresses = cacheOf<string, Multiaddr[]>(NETWORK.maxKnownPeers)

export const item: Field<Item> = {
  read (value) {
    const name = 'item'
    const [packed, liveMs, guardMs, earlier] = readList(value, name, MAX_ITEM_PARTS)
    return [bytes.read(packed, name), count.read(liveMs, name), count.read(guardMs, name), count.read(earlier, name)]
  }
}

export const zone: Field<Zone> = {
  read (pair) {
    const name = 'zone'
    const [mask, value] = readList(pair, name, 2).map(part => count.read(part, name))
    if (value === undefined || mask > ALL_BITS || value > ALL_BITS || (value & ~mask) !== 0) throw malformed(name)
    return { mask, value }
  },
  write: ({ mask, value }) => [mask, value]
}

export const cursor: Field<Cursor> = {
  read (value) {
    const name = 'cursor'
    const [position, slot] = readList(value, name, 2)
    return { position: hash.read(position, name), slot: hash.read(slot, name) }
  },
  write: ({ position, slot }) => [fromHex(position), fromHex(slot)]
}

/** Joined into one string of bytes. */
export const fingerprints: Field<bigint[]> = {
  read (value, name) {
    const joined = bytes.read(value, name)
    const length = joined.byteLength / FINGERPRINT_BYTES
    if (!Number.isInteger(length) || length > SERVICE.maxFingerprints) throw malformed(name)
    const view = new DataView(joined.buffer, joined.byteOffset)
    return Array.from({ length }, (_, index) => view.getBigUint64(FINGERPRINT_BYTES * index))
  },
  write (list) {
    const view = new DataView(new ArrayBuffer(FINGERPRINT_BYTES * list.length))
    list.forEach((fingerprint, index) => view.setBigUint64(FINGERPRINT_BYTES * index, fingerprint))
    return new Uint8Array(view.buffer)
  }
}

/** Its parts are for a `Matcher` to check: one from a later release is refused as an argument, which is no offence. */
export const comparison: Field<WireComparison> = {
  read (parts, name) {
    const [field, op, value] = readList(parts, name, 3)
    return { field, op, value } as WireComparison
  },
  write: ({ field, op, value }) => [field, op, value]
}

/** Stands for a set of peers. Whatever is no number stands for none. */
export const sum: Field<number> = { read: value => typeof value === 'number' ? value : 0 }

export const stamp: Field<Stamp> = {
  read (value, name) {
    const [origin, term, size] = readList(value, name, MAX_ITEM_PARTS)
    return { origin: count.read(origin, name), term: count.read(term, name), size: count.read(size, name) }
  },
  write: ({ origin, term, size }) => [origin, term, size]
}

export const terms: Field<Terms> = {
  read (value, name) {
    const [number, isGiven, pairs] = readList(value, name, MAX_ITEM_PARTS)
    const replicas = count.read(number, name)
    if (replicas < 1 || replicas > MAX_REPLICAS) throw malformed(name)
    const limits = readList(pairs, name, MAX_TOLD_LIMITS).map((pair): [string, number] => {
      const [limit, amount] = readList(pair, name, 2)
      return [text.read(limit, name).slice(0, MAX_LIMIT_NAME_CHARACTERS), count.read(amount, name)]
    })
    return { replicas, isGiven: isGiven === true, limits }
  },
  write: ({ replicas, isGiven, limits }) => [replicas, isGiven, limits]
}

/** A peer's position, and how long ago something happened to it. */
export const peerAgo: Field<{ position: string, agoMs: number }> = {
  read (value, name) {
    const [position, agoMs] = readList(value, name, MAX_ITEM_PARTS)
    return { position: hash.read(position, name), agoMs: count.read(agoMs, name) }
  },
  write: ({ position, agoMs }) => [fromHex(position), Math.floor(agoMs)]
}

export const contact: Field<Contact> = {
  read (value, name) {
    const [id, addresses] = readList(value, name, Infinity)
    if (!isPeerMultihash(id)) throw malformed(name)
    return [id, addresses]
  }
}

/** Leaves out those that cannot be read: a newer peer may know more transports. */
export const addresses = {
  read: (value, name) => readList(value, name, NETWORK.maxAddressesPerPeer).flatMap(readAddress),
  write: list => list.map(address => address.bytes)
} satisfies Field<Multiaddr[]>

function readAddress (encoded: unknown): Multiaddr[] {
  if (!(encoded instanceof Uint8Array) || encoded.byteLength > NETWORK.maxAddressBytes) return []
  const name = toHex(encoded)
  const read = recentAddresses.get(name) ?? parseAddress(encoded)
  recentAddresses.set(name, read)
  return read
}

function parseAddress (encoded: Uint8Array): Multiaddr[] {
  try {
    return tidyAddresses([multiaddr(encoded)])
  } catch {
    return []
  }
}

/** Without the peer ID at the end, and few and short enough to pass on. */
export function tidyAddresses (given: Multiaddr[]): Multiaddr[] {
  const distinct = new Map(given.map(withoutPeerId).map(address => [address.toString(), address]))
  const fits = (address: Multiaddr): boolean =>
    address.bytes.byteLength > 0 && address.bytes.byteLength <= NETWORK.maxAddressBytes
  return mostUseful([...distinct.values()].filter(fits), NETWORK.maxAddressesPerPeer)
}

export function withoutPeerId (address: Multiaddr): Multiaddr {
  return address.getComponents().at(-1)?.code === CODE_P2P ? address.decapsulateCode(CODE_P2P) : address
}
