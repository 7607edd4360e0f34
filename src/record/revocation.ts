// A revocation is a tombstone that an owner signs under one reserved key, in a slot that is named after the grant.
// As a tombstone it takes none of the key's slots, and no accept hook sees it, even on a node of an earlier release.
import { formatTime, systemClock } from '../common/clock.js'
import { REVOCATIONS } from '../common/defaults.js'
import { DrsError, coded } from '../common/errors.js'
import { checkOptions } from '../common/options.js'
import { fromHex } from '../common/platform.js'
import { BlockSet, bundleOf, unpack } from './bundle.js'
import { readGrant } from './grant.js'
import { base58, parseKey } from './key.js'
import { MAX_TIME_MS } from './life.js'
import { signRecord } from './sign.js'
import { checkEnvelope, signerOf } from './signature.js'
import { Verifier } from './verifier.js'
import type { Bundle } from './blocks.js'
import type { Grant } from './grant.js'
import type { RecordKey } from './key.js'
import type { Signer } from './signature.js'
import type { VerifiedRecord } from './verified.js'
import type { SignedHead } from './verifier.js'
import type { Clock } from '../common/clock.js'
import type { PrivateKey } from '@libp2p/interface'

const RESERVED_NAME = '.revoked'
const GRANT_HASH = /^[0-9a-f]{64}$/

/** Where the revocations of `owner`, a multihash in hex, are kept. */
export function revocationsKeyOf (owner: string): RecordKey {
  return parseKey(`/iprs/${base58(fromHex(owner))}/${RESERVED_NAME}`, Infinity)
}

export function isRevocationsKey ({ rule }: RecordKey): boolean {
  return rule.kind === 'owned' && rule.name === RESERVED_NAME
}

/** Whatever the owner signs in a grant's slot revokes that grant, so no later record can undo it. */
export function isRevocation ({ key, id, signer }: Pick<SignedHead, 'key' | 'id' | 'signer'>): boolean {
  return key.rule.kind === 'owned' && isRevocationsKey(key) && signer === key.rule.owner && GRANT_HASH.test(id)
}

/** Signs the revocation of a grant, which any node can then put. */
export async function createRevocation (
  owner: PrivateKey,
  grant: Bundle,
  options: { clock?: Clock } = {}
): Promise<Bundle> {
  checkOptions('createRevocation', options)
  const record = await signRevocation(signerOf(owner), grant, new Verifier(), (options.clock ?? systemClock).now())
  return bundleOf(unpack(record.packed))
}

/** All of its fields follow from the grant, so revoking twice writes the same Record. */
export async function signRevocation (
  signer: Signer,
  grant: Bundle,
  verifier: Verifier,
  now: number
): Promise<VerifiedRecord> {
  const { envelope, until } = await verifiedGrant(grant)
  if (envelope.signer !== signer.peer) {
    const fault = `The grant was given by ${base58(fromHex(envelope.signer))}, and nobody else can revoke it`
    throw new DrsError('ERR_NOT_AUTHORIZED', `${fault}; sign with that key`)
  }
  const end = Math.min(until + REVOCATIONS.afterGrantMs, MAX_TIME_MS)
  if (end <= now) {
    throw new DrsError('ERR_EXPIRED', `The grant ended at ${formatTime(until)}, so there is nothing to revoke`)
  }
  const draft = {
    key: revocationsKeyOf(signer.peer),
    id: envelope.signeeHash,
    // A delegate's version is a time, and so is always lower.
    version: Number.MAX_SAFE_INTEGER,
    validity: { end },
    // Keeps it beyond its lease, while the owner is offline.
    guard: end
  }
  return signRecord(signer, draft, verifier, now)
}

async function verifiedGrant (bundle: Bundle): Promise<Grant> {
  try {
    const blocks = BlockSet.fromBundle(bundle)
    const grant = readGrant(blocks, blocks.root)
    await checkEnvelope('grant', grant.envelope)
    return grant
  } catch (cause) {
    const { code, message } = coded(cause, 'ERR_INVALID_ARGUMENT', 'It cannot be read')
    throw new DrsError(code, `Give the grant itself, as it was made. ${message}`, { cause })
  }
}
