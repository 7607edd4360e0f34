// Peers and their addresses, between the book and the messages that name them.
import { peerIdFromMultihash } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import * as Digest from 'multiformats/hashes/digest'
import { NETWORK } from '../../common/defaults.js'
import { DrsError, messageOf, quote } from '../../common/errors.js'
import { sha256Hex } from '../../common/platform.js'
import { malformed } from '../wire/message.js'
import { addresses as addressList, tidyAddresses } from '../wire/shapes.js'
import { nameOf, pointOf } from './peer-book.js'
import type { Peer, PeerBook, PeerName } from './peer-book.js'
import type { Contact } from '../wire/shapes.js'
import type { Multiaddr } from '@multiformats/multiaddr'

export function parseAddress (address: string | Multiaddr): Multiaddr {
  try {
    const parsed = multiaddr(address)
    if (parsed.getComponents().length === 0) throw new Error('it is empty')
    if (/,\s*\//.test(String(address))) throw new Error('it is several, which must be given one by one')
    return parsed
  } catch (error) {
    const fault = `${quote(String(address))} is not a multiaddr (${quote(messageOf(error))})`
    throw new DrsError('ERR_INVALID_ARGUMENT', `${fault}; write one like /ip4/127.0.0.1/tcp/4001`)
  }
}

export function contactOf ({ id, addresses }: Peer): Contact {
  return [id.toMultihash().bytes, addressList.write(addresses)]
}

/** Hearsay adds to the addresses of a peer that does not answer. It never displaces the first, which the peer gave. */
export function addAddresses (peer: Peer, addresses: Multiaddr[]): void {
  if (peer.state === 'up' && peer.addresses.length > 0) return
  const before = peer.addresses
  peer.addresses = tidyAddresses([...before.slice(0, NETWORK.maxAddressesPerPeer / 2), ...addresses])
  const mayHaveMoved = peer.state === 'down' && peer.addresses.length > before.length
  // What the last dial showed no longer stands, so it is worth another at once, and worth waiting for.
  if (mayHaveMoved) Object.assign(peer, { probedAt: 0, isRefusing: false })
}

/** Enters contacts in the book, and returns those that are not known to be up. */
export function enterContacts (contacts: Contact[], book: PeerBook, namedBy?: Peer): Peer[] {
  const peers = contacts.map(contact => enterContact(contact, book, namedBy))
  return peers.filter(peer => peer !== book.self && peer.state !== 'up')
}

export function enterContact (contact: Contact, book: PeerBook, namedBy?: Peer): Peer {
  const [id, addresses] = contact
  const peer = book.find(pointOf({ position: sha256Hex(id) })) ?? book.add(nameOfContact(contact), namedBy)
  book.noteVouchedFor(peer)
  if (peer !== book.self && peer.state !== 'up') addAddresses(peer, addressList.read(addresses, 'addresses'))
  return peer
}

export function nameOfContact ([multihash]: Contact): PeerName {
  try {
    return nameOf(peerIdFromMultihash(Digest.decode(multihash)))
  } catch {
    throw malformed('peers')
  }
}
