import { peerIdFromMultihash } from '@libp2p/peer-id'
import * as Digest from 'multiformats/hashes/digest'
import { compareText } from '../common/bytes.js'
import { cacheOf } from '../common/cache.js'
import { fromHex } from '../common/platform.js'
import { cidOf } from './blocks.js'
import { BlockSet, bundleOf, unpack } from './bundle.js'
import { MAX_TIME_MS } from './life.js'
import { decodeEncryption, unseal } from './sealing.js'
import type { Bundle } from './blocks.js'
import type { VerifiedRecord } from './verified.js'
import type { Limits } from '../common/limits.js'
import type { PeerId, PrivateKey } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'
import type { MultihashDigest } from 'multiformats/hashes/interface'

/** A record that has been checked. `Value` is the caller's word: nothing checks that the value is one. */
export interface DrsRecord<Value = unknown> {
  key: MultihashDigest
  /** In the results of `list`, the text that `key` is the hash of, if this node has written or pinned by it. */
  name?: string
  /** Of its Signature object. */
  cid: CID
  signer: PeerId
  /** Under an `/iprs/` key, that key's owner. It differs from `signer` when a delegate wrote. */
  owner?: PeerId
  id: string
  version: number
  scheme: string | CID
  /** Undefined when it is sealed to others. */
  value: Value
  /** Undefined where unbounded. */
  expires?: Date
  /** Present when the value is encrypted, whether or not it could be opened. */
  sealed?: true
  /** In a chain, the `cid` of the record before it. */
  parent?: CID
  /** Present when no majority of the key's owners answered, so that it may have been replaced or deleted. */
  unconfirmed?: true
  /** The signed blocks, to check or put elsewhere. Made when it is read, so spreading a record leaves it out. */
  readonly bundle: Bundle
}

/** A correct record, with the time until which its holder serves it. */
export interface HeldRecord {
  record: VerifiedRecord
  liveUntil: number
  unconfirmed?: true
  /** What the slot may hold instead, should this record's grant have been revoked. It is marked unconfirmed. */
  standIn?: HeldRecord
  name?: string
}

export function isLive ({ record, liveUntil }: HeldRecord, now: number): boolean {
  return now < liveUntil && now < record.end
}

export function isVisible (held: HeldRecord, now: number): boolean {
  return !held.record.isTombstone && now >= held.record.visibleFrom && isLive(held, now)
}

/** Across the slots of a key the higher version is better. That says nothing about trust. */
export function bestFirst ({ record: a }: HeldRecord, { record: b }: HeldRecord): number {
  return b.version - a.version || compareText(b.recordHash, a.recordHash) || compareText(b.hash, a.hash)
}

/** A lease is a holder's own affair, but a time to live is part of the record's validity. */
function expiryOf ({ record, liveUntil }: HeldRecord): number {
  return record.ttlMs === Infinity ? record.end : Math.min(record.end, liveUntil)
}

/** As if it had been received at `now`. */
export function justReceived (record: VerifiedRecord, now: number): HeldRecord {
  return { record, liveUntil: Math.min(record.end, now + record.ttlMs) }
}

// Most records come from a few signers, and making a peer ID and its text costs as much as the rest of a result.
const recentPeerIds = cacheOf<string, PeerId>(256)

export function peerIdOf (multihashHex: string): PeerId {
  let peerId = recentPeerIds.get(multihashHex)
  if (peerId == null) {
    peerId = peerIdFromMultihash(Digest.decode(fromHex(multihashHex)))
    recentPeerIds.set(multihashHex, peerId)
  }
  return peerId
}

function dateOf (time: number): Date | undefined {
  return time === Infinity ? undefined : new Date(Math.min(time, MAX_TIME_MS))
}

class Result implements DrsRecord {
  key: MultihashDigest
  cid: CID
  signer: PeerId
  id: string
  version: number
  scheme: string | CID
  value: unknown
  expires?: Date
  declare name?: string
  declare owner?: PeerId
  declare sealed?: true
  declare parent?: CID
  declare unconfirmed?: true
  readonly #packed: Uint8Array

  constructor (held: HeldRecord) {
    const { record } = held
    this.#packed = record.packed
    this.key = Digest.decode(record.key.bytes.slice())
    this.cid = cidOf(record.hash)
    this.signer = peerIdOf(record.signer)
    this.id = record.id
    this.version = record.version
    this.scheme = record.scheme.name
    this.value = record.fields().value
    this.expires = dateOf(expiryOf(held))
    if (record.key.rule.kind === 'owned') {
      this.owner = record.isDelegated ? peerIdOf(record.key.rule.owner) : this.signer
    }
    if (held.name != null) this.name = held.name
    if (record.sealed != null) this.sealed = true
    if (record.parent != null) this.parent = cidOf(record.parent)
    if (held.unconfirmed === true) this.unconfirmed = true
  }

  get bundle (): Bundle {
    return bundleOf(unpack(this.#packed))
  }
}

/** The record as callers see it, with a sealed value left closed. */
export function resultOf (held: HeldRecord): DrsRecord {
  return new Result(held)
}

/** The record as callers see it, opened if it is sealed to one of `keys`. */
export async function openedResultOf (held: HeldRecord, keys: PrivateKey[], limits: Limits): Promise<DrsRecord> {
  const result = resultOf(held)
  const { sealed, packed, key, id, signer } = held.record
  if (sealed != null && keys.length > 0) {
    const encryption = decodeEncryption(BlockSet.fromPacked(packed).take(sealed, 'Encryption'), limits)
    result.value = await unseal(encryption, keys, { key: key.bytes, id, signer }, limits)
  }
  return result
}
