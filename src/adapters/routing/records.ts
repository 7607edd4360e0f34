// The records in which peers announce themselves. docs/protocol.md defines them.
import { CODE_P2P, multiaddr } from '@multiformats/multiaddr'
import { CID } from 'multiformats/cid'
import * as raw from 'multiformats/codecs/raw'
import { ROUTING } from '../../common/defaults.js'
import { isMap } from '../../common/is-map.js'
import { mostUseful } from '../../network/libp2p/addresses.js'
import { base58, peerMultihash, toKey } from '../../record/key.js'
import type { App } from '../../network/libp2p/app.js'
import type { DrsRecord } from '../../record/result.js'
import type { PeerId, PeerInfo } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { MultihashDigest } from 'multiformats/hashes/interface'

/** The value of every such record. */
export interface Announcement {
  addrs: string[]
  /** How its content can be fetched, by the names of the Delegated Routing API. */
  protocols?: string[]
}

export interface AnnouncedPeer extends PeerInfo {
  protocols: string[]
}

const BITSWAP = /\/ipfs\/bitswap(\/|$)/
const PROTOCOL_NAME = /^[\x21-\x7e]{1,63}$/

export function keyOfTopic (topic: string): MultihashDigest {
  return toKey(`libp2p/topics/${topic}`)
}

/** The same for every CID of one multihash, as in kad-dht. */
export function nameOfContent (cid: CID): string {
  return CID.createV1(raw.code, cid.multihash).toString()
}

export function keyOfProviders (content: string): MultihashDigest {
  return toKey(`libp2p/providers/${content}`)
}

export function keyOfPeer (peer: PeerId | string): MultihashDigest {
  return toKey(`/iprs/${base58(peerMultihash(peer))}/libp2p/addresses`)
}

export function announcementOf (app: App): Announcement {
  const fitting = app.addresses().filter(address => address.toString().length <= ROUTING.maxAddressCharacters)
  const addrs = addressesOf(app.peerId, mostUseful(fitting, ROUTING.maxAddresses)).map(String)
  const hasBitswap = app.protocols().some(protocol => BITSWAP.test(protocol))
  return hasBitswap ? { addrs, protocols: ['transport-bitswap'] } : { addrs }
}

/** The peer is the record's signer, so that nobody can announce another. Undefined for a record of any other shape. */
export function peerIn ({ id, signer, value }: DrsRecord): AnnouncedPeer | undefined {
  if (id !== '' || !isMap(value) || !Array.isArray(value.addrs)) return undefined
  const addresses = value.addrs.slice(0, ROUTING.maxAddresses).flatMap(parsed)
  const protocols = Array.isArray(value.protocols) ? value.protocols.slice(0, ROUTING.maxProtocols) : []
  return {
    id: signer,
    multiaddrs: addressesOf(signer, addresses),
    protocols: protocols.filter(name => typeof name === 'string' && PROTOCOL_NAME.test(name))
  }
}

/** Without the peer's own ID at their ends, and without those that end in another's. */
export function addressesOf (peer: PeerId, addresses: Multiaddr[]): Multiaddr[] {
  return addresses.flatMap(address => {
    const components = address.getComponents()
    const last = components.at(-1)
    if (last?.code !== CODE_P2P) return last == null ? [] : [address]
    return last.value === peer.toString() && components.length > 1 ? [multiaddr(components.slice(0, -1))] : []
  })
}

function parsed (text: unknown): Multiaddr[] {
  if (typeof text !== 'string' || text.length > ROUTING.maxAddressCharacters) return []
  try {
    const address = multiaddr(text)
    // Some values are checked only as they are encoded, which would otherwise fail in libp2p's peer store.
    return address.bytes.byteLength > 0 ? [address] : []
  } catch {
    // It may be of a transport that this version does not know.
    return []
  }
}
