// Peers and addresses as they travel in messages.
import { peerIdFromMultihash } from '@libp2p/peer-id'
import { CODE_P2P, multiaddr } from '@multiformats/multiaddr'
import * as Digest from 'multiformats/hashes/digest'
import { NETWORK } from '../../common/defaults.js'
import { DrsError, messageOf, quote } from '../../common/errors.js'
import { sha256Hex } from '../../common/platform.js'
import { isPeerMultihash } from '../../record/key.js'
import { listField, malformed } from '../wire/message.js'
import { BUCKET_SIZE, nameOf, pointOf } from './peer-book.js'
import type { Peer, PeerBook } from './peer-book.js'
import type { Multiaddr } from '@multiformats/multiaddr'

export type Contact = [id: Uint8Array, addresses: Uint8Array[]]

export function parseAddress (address: string | Multiaddr): Multiaddr {
  try {
    const parsed = multiaddr(address)
    if (parsed.getComponents().length === 0) throw new Error('it is empty')
    return parsed
  } catch (error) {
    throw new DrsError('ERR_INVALID_ARGUMENT', `${quote(String(address))} is not a multiaddr (${quote(messageOf(error))}); write one like /ip4/127.0.0.1/tcp/4001`)
  }
}

/** Without the peer ID at the end, and few and short enough to pass on. */
export function tidyAddresses (addresses: Multiaddr[]): Multiaddr[] {
  const bare = addresses.map(address => address.getComponents().at(-1)?.code === CODE_P2P ? address.decapsulateCode(CODE_P2P) : address)
  const distinct = new Map(bare.map(address => [address.toString(), address]))
  return [...distinct.values()].filter(({ bytes }) => bytes.byteLength > 0 && bytes.byteLength <= NETWORK.maxAddressBytes).slice(0, NETWORK.maxAddressesPerPeer)
}

export function encodeAddresses (addresses: Multiaddr[]): Uint8Array[] {
  return addresses.map(({ bytes }) => bytes)
}

/** Leaves out those that cannot be read: a newer peer may know more transports. */
export function decodeAddresses (value: unknown): Multiaddr[] {
  return listField(value, 'addresses', NETWORK.maxAddressesPerPeer).flatMap(bytes => {
    try {
      return bytes instanceof Uint8Array && bytes.byteLength <= NETWORK.maxAddressBytes ? tidyAddresses([multiaddr(bytes)]) : []
    } catch {
      return []
    }
  })
}

export function contactOf ({ id, addresses }: Peer): Contact {
  return [id.toMultihash().bytes, encodeAddresses(addresses)]
}

/** Hearsay adds to the addresses of a peer that does not answer. It never displaces the first, which the peer gave. */
export function addAddresses (peer: Peer, addresses: Multiaddr[]): void {
  if (peer.state === 'up' && peer.addresses.length > 0) return
  peer.addresses = tidyAddresses([...peer.addresses.slice(0, NETWORK.maxAddressesPerPeer / 2), ...addresses])
}

/** Enters contacts in the book, and returns those that are not known to be up. */
export function readContacts (value: unknown, book: PeerBook, namedBy?: Peer, maxContacts = BUCKET_SIZE + 1): Peer[] {
  return listField(value, 'peers', maxContacts).flatMap(contact => {
    const [id, addresses] = listField(contact, 'peers', Infinity)
    if (!isPeerMultihash(id)) throw malformed('peers')
    let peer = book.find(pointOf({ position: sha256Hex(id) }))
    if (peer === book.self || peer?.state === 'up') return []
    try {
      peer ??= book.add(nameOf(peerIdFromMultihash(Digest.decode(id))), namedBy)
    } catch {
      throw malformed('peers')
    }
    addAddresses(peer, decodeAddresses(addresses))
    return [peer]
  })
}
