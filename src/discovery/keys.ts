// Where a service's records are kept.
import { DrsError, quote } from '../common/errors.js'
import { base58, peerMultihash } from '../record/key.js'
import type { Trust } from './interface.js'

type Owner = Trust['owner']

// One DNS label, with room for the underscore of an SRV name.
const NAME = /^[a-z\d][a-z\d_-]{0,61}$/i
// No service can be named so.
const NAMES = 'services/_names'

export const isServiceName = (name: string): boolean => NAME.test(name)

/** In lower case, since DNS does not tell the cases apart. */
export function serviceNameOf (name: unknown): string {
  if (typeof name === 'string' && isServiceName(name)) return name.toLowerCase()
  const rule = 'use up to 62 letters, digits, hyphens and underscores, and begin with a letter or digit'
  throw new DrsError('ERR_INVALID_ARGUMENT', `${quote(String(name))} is not a service name; ${rule}`)
}

export function ownerTextOf (owner: NonNullable<Owner>): string {
  return base58(peerMultihash(owner))
}

export function keyOfService (name: string, owner: Owner): string {
  const path = `services/${serviceNameOf(name)}`
  return owner == null ? path : `/iprs/${ownerTextOf(owner)}/${path}`
}

/**
 * The keys whose ids are the names of services, in the order in which a registrar tries them. An owner has an open
 * one too, for the delegates whose grants cover only their own service.
 */
export function keysOfNames (owner: Owner): string[] {
  if (owner == null) return [NAMES]
  return [`/iprs/${ownerTextOf(owner)}/${NAMES}`, `${NAMES}/${ownerTextOf(owner)}`]
}
