// Reads announcements. An answer that is empty and unconfirmed is an error, as routers have no other way to say so.
import { DrsError } from '../../common/errors.js'
import { base58, peerMultihash } from '../../record/key.js'
import { addressesOf, keyOfPeer, keyOfProviders, nameOfContent, peerIn } from './records.js'
import type { AnnouncedPeer } from './records.js'
import type { KeyInput } from '../../record/key.js'
import type { DrsRecord } from '../../record/result.js'
import type { Drs, PeerStatus, ReadOptions, ReplicaStatus } from '../../service/interface.js'
import type { AbortOptions, PeerId, PeerInfo } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'

/** Notes whether a read was unconfirmed. */
export class Doubt {
  isUnconfirmed = false

  /** Callers' options are libp2p's or Helia's, and only their signal means the same to the store. */
  optionsFor ({ signal }: AbortOptions = {}): ReadOptions {
    return { signal, decryptWith: [], onProgress: ({ type }) => { this.isUnconfirmed ||= type === 'drs:unconfirmed' } }
  }

  checkAbsence (what: string): void {
    if (!this.isUnconfirmed) return
    throw new DrsError('ERR_UNREACHABLE', `Too few of the key's owners answer to say that there is no ${what}`)
  }
}

export async function* findProviders (
  store: Drs,
  cid: CID,
  options?: AbortOptions,
  doubt = new Doubt()
): AsyncGenerator<AnnouncedPeer> {
  let isEmpty = true
  for await (const record of store.query(keyOfProviders(nameOfContent(cid)), {}, doubt.optionsFor(options))) {
    const provider = peerIn(record)
    if (provider == null) continue
    isEmpty = false
    yield provider
  }
  if (isEmpty) doubt.checkAbsence('provider')
}

export async function findAnnouncedPeer (
  store: Drs,
  peer: PeerId | string,
  options?: AbortOptions,
  doubt = new Doubt()
): Promise<AnnouncedPeer | undefined> {
  const records = await store.get(keyOfPeer(peer), doubt.optionsFor(options))
  // A grant lets another key write there, but not speak for the peer.
  const own = records.filter(({ signer }) => signer.toString() === base58(peerMultihash(peer)))
  const found = own.map(peerIn).find(announced => announced != null)
  if (found == null) doubt.checkAbsence('such peer')
  return found
}

/** A daemon announces nothing, but a server is always the nearest replica of its own ID. */
export async function findServer (store: Drs, peer: PeerId, options?: AbortOptions): Promise<PeerInfo | undefined> {
  const { replicas } = await store.locate(peer, { signal: options?.signal })
  const isPeer = ({ peerId }: PeerStatus | ReplicaStatus): boolean => peerId.equals(peer)
  const server = replicas.find(isPeer)?.holds == null ? undefined : store.peers().find(isPeer)
  return server == null ? undefined : { id: peer, multiaddrs: addressesOf(peer, server.addresses) }
}

export async function findRecord (
  store: Drs,
  key: KeyInput,
  options?: AbortOptions,
  doubt = new Doubt()
): Promise<DrsRecord | undefined> {
  const record = await store.resolve(key, doubt.optionsFor(options))
  if (record == null) doubt.checkAbsence('record')
  return record
}
