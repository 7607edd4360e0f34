import * as dagCbor from '@ipld/dag-cbor'
import { utf8Length } from '../common/bytes.js'
import { systemClock } from '../common/clock.js'
import { DEFAULT_LIMITS } from '../common/limits.js'
import { DrsError, quote } from '../common/errors.js'
import { checkOptions } from '../common/options.js'
import { fromHex, toHex } from '../common/platform.js'
import { decodeSmallBlock, invalidRecord } from './blocks.js'
import { bundleOf } from './bundle.js'
import { base58, isBelow, isPeerMultihash, isWellFormed, peerMultihash } from './key.js'
import { endOf, isTime } from './life.js'
import { readEnvelope, signBlock, signerOf } from './signature.js'
import type { Bundle, Hash } from './blocks.js'
import type { BlockSet } from './bundle.js'
import type { RecordKey } from './key.js'
import type { LifeOptions } from './life.js'
import type { Envelope } from './signature.js'
import type { Clock } from '../common/clock.js'
import type { PeerId, PrivateKey } from '@libp2p/interface'

export interface GrantOptions extends LifeOptions {
  /** Who may write. */
  grantee: PeerId | string
  /** `svc` covers `/iprs/<owner>/svc` and all below it. The default, `''`, covers every name. */
  prefix?: string
  clock?: Clock
}

export interface Grant {
  envelope: Envelope
  grantee: string
  prefix: string
  until: number
}

/** Lets another key write under the owner's `/iprs/` keys until a date. */
export function createGrant (owner: PrivateKey, options: GrantOptions): Promise<Bundle>
export async function createGrant (owner: PrivateKey, options: GrantOptions, ...further: unknown[]): Promise<Bundle> {
  checkOptions('createGrant', options, further)
  const until = endOf(options, (options.clock ?? systemClock).now())
  if (until === Infinity) throw new DrsError('ERR_INVALID_ARGUMENT', 'A grant cannot last for ever; give it an end')
  const { prefix = '' } = options
  if (!isPrefix(prefix)) {
    throw new DrsError(
      'ERR_INVALID_ARGUMENT',
      "A grant's prefix is the start of the name after /iprs/<peer id>/, such as \"services\""
    )
  }
  const grant = dagCbor.encode({
    grantee: peerMultihash(options.grantee),
    prefix: prefix.normalize('NFC').replace(/\/$/, ''),
    until
  })
  return bundleOf(await signBlock('grant', signerOf(owner), grant))
}

function isPrefix (prefix: unknown): boolean {
  return typeof prefix === 'string' &&
    isWellFormed(prefix) &&
    !prefix.startsWith('/') &&
    utf8Length(prefix) <= DEFAULT_LIMITS.maxKeyBytes
}

export function readGrant (blocks: BlockSet, hash: Hash): Grant {
  const envelope = readEnvelope(blocks, hash, 'Grant')
  const { grantee, prefix, until } = decodeSmallBlock(envelope.signee, 'the Grant', ['grantee', 'prefix', 'until'])
  if (!isPeerMultihash(grantee) || typeof prefix !== 'string' || !isTime(until)) {
    throw invalidRecord('a Grant holds a peer ID, text and a time')
  }
  return { envelope, grantee: toHex(grantee), prefix, until }
}

/** Refuses a signer who may not write under `key`. Signatures are checked elsewhere. */
export function checkAuthority ({ rule }: RecordKey, signer: string, grant?: Grant): void {
  const refuse = (reason: string): never => { throw new DrsError('ERR_NOT_AUTHORIZED', reason) }
  if (rule.kind !== 'owned') {
    if (grant != null) refuse('A grant applies only to /iprs/ keys; leave it out')
  } else if (grant == null) {
    if (signer !== rule.owner) {
      refuse(`Only ${base58(fromHex(rule.owner))} may write under this key; sign with its key, or with a grant from it`)
    }
  } else if (grant.envelope.signer !== rule.owner) {
    refuse("The grant is not signed by the key's owner, and a grant cannot be passed on; ask the owner for one")
  } else if (grant.grantee !== signer) {
    refuse(`The grant is for ${base58(fromHex(grant.grantee))}; sign with that key`)
  } else if (rule.name !== grant.prefix && !isBelow(rule.name, grant.prefix)) {
    refuse(`The grant covers ${quote(grant.prefix)}, not ${quote(rule.name)}; ask the owner for a wider one`)
  }
}
