import { isPeerId } from '@libp2p/interface'
import { bases } from 'multiformats/basics'
import { CID } from 'multiformats/cid'
import * as Digest from 'multiformats/hashes/digest'
import { equalBytes, fromUtf8, join, startsWith, utf8, utf8Length } from '../common/bytes.js'
import { DEFAULT_LIMITS } from '../common/limits.js'
import { DrsError, coded, quote } from '../common/errors.js'
import { fromHex, sha256Hex, toHex } from '../common/platform.js'
import { trapInKey } from '../common/traps.js'
import { warnOnce } from '../common/warn.js'
import { SHA2_256 } from './blocks.js'
import type { PeerId } from '@libp2p/interface'
import type { MultihashDigest } from 'multiformats/hashes/interface'

/** Text, a CID, a peer ID, or a multihash or its bytes. */
export type KeyInput = string | CID | PeerId | MultihashDigest | Uint8Array

/** Who may write under a key. Peers go by their multihash, in hex. */
export type KeyRule =
  | { kind: 'open' }
  | { kind: 'owned', owner: string, name: string, path: string }
  | { kind: 'ipns', routingKey: Uint8Array, path: string }

export interface RecordKey {
  /** The multihash. */
  bytes: Uint8Array
  /** Its place in the Kademlia keyspace: the SHA-256 of `bytes`, in hex. */
  position: string
  rule: KeyRule
}

const IDENTITY = 0x00
export const LIBP2P_KEY = 0x72
const MIN_DIGEST_BYTES = 20
const OWNED_PREFIX = '/iprs/'
const IPNS_PREFIX = '/ipns/'
const OWNED_BYTES = utf8(OWNED_PREFIX)
const IPNS_BYTES = utf8(IPNS_PREFIX)
// Ed25519, secp256k1, and any key that is named by its hash.
const PEER_MULTIHASH = /^(002408011220[0-9a-f]{64}|002508021221[0-9a-f]{66}|1220[0-9a-f]{64})$/
const NOT_BASE58 = /[ -0:-@IO[-`l{-~]/
const MULTIBASES = new Map(
  Object.values(bases).filter(base => base.name !== 'identity').map(base => [base.prefix as string, base])
)

export function parseKey (input: KeyInput, maxKeyBytes = DEFAULT_LIMITS.maxKeyBytes): RecordKey {
  if (typeof input === 'string') return keyFromBytes(bytesOfText(input, maxKeyBytes), maxKeyBytes)
  if (isPeerId(input)) return keyFromBytes(input.toMultihash().bytes, maxKeyBytes)
  const bytes = input instanceof Uint8Array ? input : (CID.asCID(input)?.multihash ?? input)?.bytes
  if (!(bytes instanceof Uint8Array)) {
    throw new DrsError('ERR_INVALID_KEY', 'Give the key as text, a CID, a peer ID or a multihash')
  }
  return keyFromBytes(Uint8Array.from(bytes), maxKeyBytes)
}

/** For a key that is about to be written. */
export function warnOfKey (input: KeyInput): void {
  const trap = typeof input === 'string' ? trapInKey(input) : undefined
  if (trap != null) warnOnce(trap)
}

/** Reads a key's rule from its bytes alone. */
export function keyFromBytes (bytes: Uint8Array, maxKeyBytes: number): RecordKey {
  checkLength(bytes.byteLength, maxKeyBytes)
  const isSha256 = bytes.byteLength === 34 && bytes[0] === SHA2_256 && bytes[1] === 32
  return { bytes, position: sha256Hex(bytes), rule: isSha256 ? { kind: 'open' } : ruleOf(decodeMultihash(bytes)) }
}

/** The multihash that a key in any form stands for. */
export function toKey (input: KeyInput): MultihashDigest {
  return Digest.decode(parseKey(input, Infinity).bytes)
}

/** A key as text: its path where it has one, and otherwise its multihash in base58. */
export function formatKey (input: KeyInput): string {
  return textOfKey(parseKey(input, Infinity))
}

export function textOfKey ({ rule, bytes }: RecordKey): string {
  return rule.kind === 'open' ? base58(bytes) : rule.path
}

/** As libp2p's routers are given it, which is not wrapped in a multihash. */
export function isIpnsRoutingKey (key: unknown): boolean {
  return key instanceof Uint8Array && startsWith(key, IPNS_BYTES)
}

export function isPeerMultihash (bytes: unknown): bytes is Uint8Array {
  return bytes instanceof Uint8Array && bytes.byteLength < 40 && PEER_MULTIHASH.test(toHex(bytes))
}

/** The multihash of a peer ID in any spelling. */
export function peerMultihash (peer: PeerId | string): Uint8Array {
  const bytes = isPeerId(peer) ? peer.toMultihash().bytes : typeof peer === 'string' ? multihashOfText(peer) : undefined
  if (!isPeerMultihash(bytes)) {
    throw new DrsError('ERR_INVALID_ARGUMENT', `${quote(String(peer))} is not a peer ID; give one like 12D3KooW…`)
  }
  return bytes
}

export function base58 (bytes: Uint8Array): string {
  return bases.base58btc.baseEncode(bytes)
}

/** Whether `path` lies below `prefix` by whole segments: `a/b` is below `a`, and neither `ab` nor `a` is. */
export function isBelow (path: string, prefix: string): boolean {
  const parent = prefix.endsWith('/') ? prefix : `${prefix}/`
  return prefix === '' || prefix === '/' || (path.length > parent.length && path.startsWith(parent))
}

export function isWellFormed (text: string): boolean {
  return !/\p{Surrogate}/u.test(text)
}

function checkLength (length: number, maxKeyBytes: number): void {
  if (length > maxKeyBytes) {
    throw new DrsError(
      'ERR_KEY_TOO_LONG',
      `The key has ${length} bytes, over the limit of ${maxKeyBytes} (maxKeyBytes); use a shorter one`
    )
  }
}

function decodeMultihash (bytes: Uint8Array): MultihashDigest {
  try {
    const multihash = Digest.decode(bytes)
    const canonical = Digest.create(multihash.code, multihash.digest)
    if (!equalBytes(canonical.bytes, bytes)) throw new Error('its varints are padded')
    return multihash
  } catch (error) {
    throw coded(error, 'ERR_INVALID_KEY', "The key's bytes are not a multihash")
  }
}

function multihashOfText (text: string): Uint8Array | undefined {
  if (text.length <= MIN_DIGEST_BYTES) return undefined
  // A failed attempt costs an exception, so most ordinary text is ruled out first.
  const base = MULTIBASES.get([...text.slice(0, 2)][0])
  const spellings = []
  if (base != null || text.startsWith('Q')) spellings.push(() => CID.parse(text, base?.decoder).multihash)
  if (!NOT_BASE58.test(text)) spellings.push(() => decodeMultihash(bases.base58btc.baseDecode(text)))
  for (const read of spellings) {
    try {
      const multihash = read()
      if (multihash.size >= MIN_DIGEST_BYTES) return multihash.bytes
    } catch {
      // Not this spelling.
    }
  }
  return undefined
}

function bytesOfText (given: string, maxKeyBytes: number): Uint8Array {
  if (given === '' || !isWellFormed(given)) {
    throw new DrsError('ERR_INVALID_KEY', 'A key must be well-formed text of at least one character')
  }
  // Base conversion is quadratic, and no spelling takes more than 8 characters a byte.
  if (given.length > 8 * maxKeyBytes) checkLength(utf8Length(given), maxKeyBytes)
  const text = given.normalize('NFC')
  if (text.startsWith(OWNED_PREFIX)) {
    const { owner, name } = splitOwnedPath(text)
    return Digest.create(IDENTITY, utf8(`${OWNED_PREFIX}${base58(owner)}/${name}`)).bytes
  }
  if (text.startsWith(IPNS_PREFIX)) {
    const name = multihashOfText(text.slice(IPNS_PREFIX.length))
    if (!isPeerMultihash(name)) {
      throw new DrsError(
        'ERR_INVALID_KEY',
        `${quote(text)} is not an IPNS key; write /ipns/<name>, with a name like k51…`
      )
    }
    return Digest.create(IDENTITY, join([IPNS_BYTES, name])).bytes
  }
  const multihash = multihashOfText(text)
  if (multihash != null) return multihash
  checkLength(utf8Length(text), maxKeyBytes)
  return fromHex(`1220${sha256Hex(text)}`)
}

function splitOwnedPath (path: string): { owner: Uint8Array, name: string } {
  const slash = path.indexOf('/', OWNED_PREFIX.length)
  const owner = slash < 0 ? undefined : multihashOfText(path.slice(OWNED_PREFIX.length, slash))
  if (!isPeerMultihash(owner) || slash === path.length - 1) {
    throw new DrsError('ERR_INVALID_KEY', `${quote(path)} is not an owned key; write /iprs/<peer id>/<name>`)
  }
  return { owner, name: path.slice(slash + 1) }
}

function ruleOf ({ code, digest }: MultihashDigest): KeyRule {
  if (code === IDENTITY && startsWith(digest, OWNED_BYTES)) return ownedRule(digest)
  if (code !== IDENTITY || !startsWith(digest, IPNS_BYTES)) return { kind: 'open' }
  const name = digest.subarray(IPNS_BYTES.byteLength)
  if (!isPeerMultihash(name)) {
    throw new DrsError('ERR_INVALID_KEY', 'An IPNS key must end in the multihash of a public key')
  }
  const path = IPNS_PREFIX + CID.createV1(LIBP2P_KEY, Digest.decode(name)).toString(bases.base36)
  return { kind: 'ipns', routingKey: digest, path }
}

function ownedRule (digest: Uint8Array): KeyRule {
  try {
    const path = fromUtf8(digest)
    const { owner, name } = splitOwnedPath(path)
    if (path !== `${OWNED_PREFIX}${base58(owner)}/${name}`) throw new Error('its peer ID is not in base58')
    return { kind: 'owned', owner: toHex(owner), name, path }
  } catch (error) {
    throw coded(error, 'ERR_INVALID_KEY', 'The owned key is malformed')
  }
}
