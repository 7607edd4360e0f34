import { isCount } from '../common/cbor.js'
import { RECORDS } from '../common/defaults.js'
import { DrsError, quote } from '../common/errors.js'
import { sha256Hex } from '../common/platform.js'
import { cidOf } from './blocks.js'
import { BlockSet } from './bundle.js'
import { readGrant } from './grant.js'
import { endOf, timeOf } from './life.js'
import { checkId, parseParent, parseRecord } from './parse.js'
import { ancestryAfter, chainScheme } from './schemes/chain.js'
import { FRESH, freshnessOf, timeOfRound } from './schemes/fresh.js'
import { ipnsScheme } from './schemes/ipns.js'
import { rangeScheme } from './schemes/range.js'
import { ttlScheme } from './schemes/ttl.js'
import { seal } from './sealing.js'
import { signBlock } from './signature.js'
import { checkValue, checkValueSize, encodeValue } from './value.js'
import type { Bundle } from './blocks.js'
import type { RecordKey } from './key.js'
import type { LifeOptions } from './life.js'
import type { ParsedRecord } from './parse.js'
import type { ValidityRequest, ValidityScheme } from './scheme.js'
import type { Beacon } from './schemes/fresh.js'
import type { Domain, Signer } from './signature.js'
import type { VerifiedRecord } from './verified.js'
import type { Verifier } from './verifier.js'
import type { PeerId } from '@libp2p/interface'
import type { CID } from 'multiformats/cid'

/** What a signer can say about a record. */
export interface SignOptions extends LifeOptions {
  /** Tells one signer's records under a key apart. Empty by default. */
  id?: string
  /** By default the time in ms, or just above the last known version if that is higher. */
  version?: number
  /** `range` by default, `ttl` when `ttlMs` is given, `chain`, `fresh`, or one of your own. */
  scheme?: string | CID
  /** The record is held but hidden before this. */
  notBefore?: Date
  /** For the `ttl` scheme: its life from each receipt. */
  ttlMs?: number
  /** For the `fresh` scheme. `publish` fetches the latest when none is given. */
  beacon?: Beacon
  /** For a scheme of your own: the Record's `validity`. */
  validity?: unknown
  /** Lets the signer write under another peer's `/iprs/` key. */
  grant?: Bundle
  /** Encrypts the value for these peers alone. The signer can read it only if it is among them. */
  sealTo?: Array<PeerId | string>
  signal?: AbortSignal
}

export interface Draft extends SignOptions {
  key: RecordKey
  /** A value, an Encryption block that was sealed before, or nothing for a tombstone. */
  content?: { value: unknown } | { sealed: Uint8Array }
  /** The slot's record, as far as it is known. */
  previous?: VerifiedRecord
  /** Until when records that this one replaces could be put again, if that is beyond `previous`. */
  guard?: number
  domain?: Domain
}

const SHORT_LIFE_MS = 3_600_000
const SCHEMES_WITHOUT_TTL = [rangeScheme.name, chainScheme.name, ipnsScheme.name, FRESH]

export function schemeNameOf ({ scheme, ttlMs, beacon }: SignOptions, key: RecordKey): string | CID {
  if (scheme != null) return scheme
  if (key.rule.kind === 'ipns') return ipnsScheme.name
  if (ttlMs != null) return ttlScheme.name
  if (beacon != null) return FRESH
  return rangeScheme.name
}

export async function signRecord (
  signer: Signer,
  draft: Draft,
  verifier: Verifier,
  now: number
): Promise<VerifiedRecord> {
  return verifier.adopt(await signDraft(signer, draft, verifier, now), now, draft.domain)
}

/** A short-lived record may be kept alive, and a renewal that is on its way would have the very next version. */
function leastVersionAfter (previous: VerifiedRecord | undefined, now: number): number {
  if (previous == null) return 0
  const mayBeRenewed = !previous.isTombstone && Math.min(previous.end - now, previous.ttlMs) < SHORT_LIFE_MS
  return previous.version + (mayBeRenewed ? 2 : 1)
}

/** Returns the blocks of the bundle, in order. */
async function signDraft (signer: Signer, draft: Draft, verifier: Verifier, now: number): Promise<Uint8Array[]> {
  const { key, id = '', previous } = draft
  const { limits } = verifier
  checkId(id, limits)
  const scheme = verifier.scheme(schemeNameOf(draft, key))
  const isCarrier = scheme === ipnsScheme
  const version = draft.version ?? (isCarrier ? 0 : Math.max(leastVersionAfter(previous, now), Math.floor(now)))
  if (!isCount(version)) {
    throw new DrsError('ERR_INVALID_ARGUMENT', 'A version must be a whole number from 0 to 2^53 - 1')
  }

  const fields: Record<string, unknown> = { key: key.bytes, id, version, scheme: scheme.name }
  const linked: Uint8Array[] = []
  const link = (field: string, blocks: Uint8Array[]): void => {
    fields[field] = cidOf(sha256Hex(blocks[0]))
    linked.push(...blocks)
  }

  if (draft.grant != null) {
    const blocks = BlockSet.fromBundle(draft.grant)
    readGrant(blocks, blocks.root)
    link('grant', blocks.taken())
  }
  const content = await contentOf(draft, signer, verifier)
  if (content != null && 'sealed' in content) link('sealed', [content.sealed])
  else if (content != null) fields.value = content.value

  let parent: ParsedRecord | undefined
  if (scheme === chainScheme && previous?.scheme === chainScheme) {
    const blocks = BlockSet.fromPacked(previous.packed)
    parent = parseParent(blocks, blocks.root, limits)
    link('parent', blocks.taken())
  }
  const guard = isCarrier ? 0 : Math.max(previous?.horizon ?? 0, draft.guard ?? 0)
  if (guard > now) fields.guard = guard === Infinity ? null : Math.ceil(guard)
  fields.validity = await validityOf(scheme, draft, parent, verifier, now)
  checkValue(fields.validity, limits)

  const own = await signBlock(draft.domain ?? 'record', signer, encodeValue(fields))
  if (linked.length === 0) return own
  const blocks = BlockSet.fromList([...own, ...linked])
  parseRecord(blocks, limits)
  return blocks.taken()
}

async function contentOf (draft: Draft, signer: Signer, { limits }: Verifier): Promise<Draft['content']> {
  const { content, sealTo, key, id = '' } = draft
  if (content == null || 'sealed' in content) return content
  checkValue(content.value, limits)
  if (sealTo == null) return content
  const encoded = encodeValue(content.value)
  checkValueSize(encoded.byteLength, limits)
  return { sealed: await seal(encoded, sealTo, { key: key.bytes, id, signer: signer.peer }) }
}

async function validityOf (
  scheme: ValidityScheme,
  draft: Draft,
  parent: ParsedRecord | undefined,
  { drandChain }: Verifier,
  now: number
): Promise<unknown> {
  const { ttlMs, notBefore, beacon, signal } = draft
  const refuse = (what: string): never => {
    throw new DrsError('ERR_INVALID_ARGUMENT', `The scheme ${quote(scheme.name.toString())} ${what}`)
  }
  if (draft.validity !== undefined) return draft.validity
  if (ttlMs != null && SCHEMES_WITHOUT_TTL.includes(scheme.name)) refuse('has no time to live; use the ttl scheme')
  if (scheme.name === FRESH) {
    if (notBefore != null) refuse("starts at its beacon's round; leave out notBefore")
    const start = typeof beacon?.round === 'number' ? timeOfRound(drandChain, beacon.round) : now
    return freshnessOf(drandChain, beacon, endOf(draft, start) - start)
  }
  const start = notBefore == null ? undefined : timeOf(notBefore, 'notBefore')
  // A default life runs from when the record becomes valid.
  const waitMs = Math.max(0, (start ?? now) - now)
  const defaultLifeMs = waitMs + (typeof ttlMs === 'number' ? ttlMs : 0) + RECORDS.defaultLifeMs
  const request: ValidityRequest = { now, start, end: endOf(draft, now, defaultLifeMs), ttlMs, signal }
  if (start != null && request.end <= start) refuse('needs an end after notBefore')
  if (scheme === chainScheme) return ancestryAfter(parent, request)
  return scheme.create == null ? refuse('cannot make its own validity; pass one') : scheme.create(request)
}
