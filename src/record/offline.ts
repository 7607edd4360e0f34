// Signing and checking with no node.
import { TAKEN } from '../common/call-options.js'
import { formatTime, systemClock } from '../common/clock.js'
import { DrsError } from '../common/errors.js'
import { withInherited } from '../common/inherited-options.js'
import { checkOptions } from '../common/options.js'
import { warnOnce } from '../common/warn.js'
import { bundleOf, unpack } from './bundle.js'
import { parseKey, warnOfKey } from './key.js'
import { justReceived, openedResultOf } from './result.js'
import { signRecord } from './sign.js'
import { signerOf } from './signature.js'
import { trapInSuccessor } from './successor-traps.js'
import { snapshotOf } from './value.js'
import { slotOf } from './verified.js'
import { Verifier } from './verifier.js'
import type { Bundle } from './blocks.js'
import type { KeyInput } from './key.js'
import type { DrsRecord } from './result.js'
import type { SignOptions } from './sign.js'
import type { RuleOptions } from './verifier.js'
import type { Clock } from '../common/clock.js'
import type { PrivateKey } from '@libp2p/interface'

export interface CreateRecordOptions extends SignOptions, RuleOptions {
  key: KeyInput
  /** Any IPLD value. */
  value?: unknown
  /** Makes a record that deletes its slot, and has no value. */
  tombstone?: boolean
  /** The record that this one replaces: it sets the least version and the guard, and is the parent in a chain. */
  previous?: Bundle
  clock?: Clock
}

export interface VerifyRecordOptions extends RuleOptions {
  /** The key that it must have been signed for. */
  key?: KeyInput
  /** Opens a value that is sealed to one of these. */
  decryptWith?: PrivateKey[]
  clock?: Clock
}

let defaultVerifier: Verifier | undefined

function verifierFor (options: RuleOptions): Verifier {
  const isDefault = options.schemes == null && options.drandChain == null && options.limits == null
  return isDefault ? defaultVerifier ??= new Verifier() : new Verifier(options)
}

/** Signs a record, which any node can then put. */
export function createRecord (privateKey: PrivateKey, options: CreateRecordOptions): Promise<Bundle>
export async function createRecord (
  privateKey: PrivateKey,
  options: CreateRecordOptions,
  ...further: unknown[]
): Promise<Bundle> {
  checkOptions('createRecord', options, further)
  warnOfKey(options.key)
  const verifier = verifierFor(options)
  const now = (options.clock ?? systemClock).now()
  const signer = signerOf(privateKey)
  const key = parseKey(options.key, verifier.limits.maxKeyBytes)
  const { value, tombstone = false } = options
  if (tombstone && value !== undefined) {
    throw new DrsError('ERR_INVALID_ARGUMENT', 'A tombstone has no value; give one or the other')
  }
  const content = tombstone ? undefined : { value: snapshotOf(value) }
  const previous = options.previous == null ? undefined : await verifier.verifyBundle(options.previous, now, key)
  if (previous != null && previous.slot !== slotOf(key, signer.peer, options.id ?? '')) {
    throw new DrsError(
      'ERR_INVALID_ARGUMENT',
      'The previous record has another signer or id; give the one that this record replaces'
    )
  }
  const draft = { ...withInherited(options, TAKEN.createRecord), key, previous, content }
  const record = await signRecord(signer, draft, verifier, now)
  const trap = trapInSuccessor(draft)
  if (trap != null) warnOnce(trap)
  return bundleOf(unpack(record.packed))
}

/** Returns the record if it is valid now, and otherwise throws an error that says why not. A tombstone has no value. */
export async function verifyRecord (bundle: Bundle, options: VerifyRecordOptions = {}): Promise<DrsRecord> {
  checkOptions('verifyRecord', options)
  const verifier = verifierFor(options)
  const now = (options.clock ?? systemClock).now()
  const key = options.key == null ? undefined : parseKey(options.key, verifier.limits.maxKeyBytes)
  const record = await verifier.verifyBundle(bundle, now, key)
  record.checkClock(now)
  record.checkUnexpired(now)
  if (now < record.visibleFrom) {
    throw new DrsError(
      'ERR_CLOCK',
      `The record is not valid before ${formatTime(record.start)}, and the clock here says ${formatTime(now)}; ` +
      'nodes hold it, hidden, until then'
    )
  }
  return openedResultOf(justReceived(record, now), options.decryptWith ?? [], verifier.limits)
}
