import * as dagCbor from '@ipld/dag-cbor'
import { decodeCanonical } from '../../common/cbor.js'
import { NETWORK } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { sha256Hex, toHex } from '../../common/platform.js'
import { isAway } from '../../network/peers/absence.js'
import { pointOf } from '../../network/peers/peer-book.js'
import { nearest } from '../../network/routing/keyspace.js'
import { bytes, listOf } from '../../network/wire/fields.js'
import { base58, peerMultihash } from '../../record/key.js'
import { peerIdOf } from '../../record/result.js'
import { FORGOTTEN } from '../../store/layout.js'
import type { Canvass } from './canvass.js'
import type { Forgotten } from './forgotten.js'
import type { Point } from '../../network/routing/keyspace.js'
import type { Uses } from '../shared.js'
import type { KnownPeers } from '../upkeep/known-peers.js'
import type { PeerId } from '@libp2p/interface'

interface Parts extends Uses<'book' | 'onError' | 'store'> {
  canvass: Canvass
  forgotten: Forgotten
  knownPeers: KnownPeers
}

const pointOfPeer = (multihash: Uint8Array): Point => pointOf({ position: sha256Hex(multihash) })

export function multihashesOf (peers: Array<PeerId | string>): Uint8Array[] {
  if (!Array.isArray(peers) || peers.length > NETWORK.rememberedDepartures) {
    throw new DrsError('ERR_INVALID_ARGUMENT', `Give a list of at most ${NETWORK.rememberedDepartures} peer IDs`)
  }
  return peers.map(peerMultihash)
}

/** Stops waiting for these peers, or for all that are away, and tells the other servers. Resolves with them. */
export async function forget (parts: Parts, peers?: Array<PeerId | string>): Promise<PeerId[]> {
  const { book, canvass, forgotten, knownPeers } = parts
  const multihashes = multihashesOf(peers ?? [])
  if (peers == null) multihashes.push(...book.known.filter(isAway).map(({ id }) => id.toMultihash().bytes))
  const present = multihashes.find(multihash => {
    const peer = book.find(pointOfPeer(multihash))
    return peer === book.self || peer?.state === 'up'
  })
  if (present != null) {
    const fault = `${base58(present)} is running, so it cannot be forgotten`
    throw new DrsError('ERR_INVALID_ARGUMENT', `${fault}; have it leave, or stop it first`)
  }
  const points = multihashes.map(pointOfPeer)
  const saving = forgotten.add(points)
  // In a large network, those who wait for a peer may be no neighbours of this node.
  const waiting = points.flatMap(point => nearest(point, book.up, NETWORK.bucketSize))
  const others = [...nearest(book.self, book.up, NETWORK.maxNeighbours), ...waiting]
  await Promise.all([canvass.ask(new Map(others.map(peer => [peer, []]))), saving, knownPeers.save()])
  return multihashes.map(multihash => peerIdOf(toHex(multihash)))
}

/** Carries out what `drs peers --forget` has left word of while the node was stopped. An empty list means everyone. */
export async function forgetAsNoted ({ book, forgotten, onError, store }: Parts): Promise<void> {
  const note = await store.getNote(FORGOTTEN)
  if (note == null) return
  try {
    const named = peersInNote(note).map(pointOfPeer)
    await forgotten.add(named.length > 0 ? named : book.known)
    await store.setNote(FORGOTTEN, undefined)
  } catch (error) {
    onError(error)
  }
}

export function peersInNote (note: Uint8Array): Uint8Array[] {
  const { value } = decodeCanonical(note, { code: 'ERR_STORAGE', maxDepth: 2 })
  return listOf(bytes, Infinity).read(value, 'peers')
}

export function noteOfForgotten (multihashes: Uint8Array[]): Uint8Array {
  return dagCbor.encode(multihashes)
}
