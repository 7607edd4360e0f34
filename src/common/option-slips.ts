// Options that a call allows, but that probably do not do what its caller thinks.
import { TAKEN, words } from './call-options.js'
import { quote } from './errors.js'
import { isMap } from './is-map.js'
import { trapInGrantPrefix, trapInId, trapInText } from './traps.js'
import type { Call } from './call-options.js'

// Each of these guards something, and null is more often a lookup that failed than a wish to do without.
const GUARDS = new Set(words('sealTo ifVersion signer signers grant'))
const OF_LIFE = words('expiresInMs ttlMs keepAlive')

export function slipIn (call: Call, name: string, options: Record<string, unknown>): string | undefined {
  const value = options[name]
  const isBlank = value === null ? GUARDS.has(name) : value === undefined && isMissedIn(call, name)
  if (isBlank) return `${name} is ${String(value)} in ${call}, which counts as leaving it out`
  if (name === 'signers' && Array.isArray(value) && value.length === 0) return 'signers is empty, so nothing is found'
  if (call === 'createGrant' && name === 'prefix') return trapInGrantPrefix(value)
  return name === 'id' && typeof value === 'string' ? trapInId(value) : slipAmong(call, name, options)
}

/** These come from a read or a setting that may have given nothing, and the call then does more than was meant. */
function isMissedIn (call: Call, name: string): boolean {
  const choosesSigners = TAKEN[call].includes('signers') && ['signer', 'signers', 'owner'].includes(name)
  const choosesVictim = call === 'delete' && name === 'id'
  return choosesSigners || choosesVictim || name === 'ifVersion' || name === 'sealTo'
}

/** For the options that a call passes over, where their caller may count on them. */
function slipAmong (call: Call, name: string, options: Record<string, unknown>): string | undefined {
  if (call === 'publish' && name === 'decryptWith' && options.decryptWith != null && options.sealTo == null) {
    return 'decryptWith seals nothing, so anyone can read this value; to seal it, give sealTo'
  }
  const isForLater = call === 'delete' && name === 'notBefore' && options.notBefore != null
  return isForLater ? 'A deletion takes effect at once, whatever its notBefore' : undefined
}

/** `createRecord` and the HTTP API take the value among the options, and `publish` does not. */
export function trapInValue (value: unknown, options: object): string | undefined {
  if (typeof value === 'string') return trapInText(value)
  if (!isMap(value)) return undefined
  if (value.cid != null && Array.isArray(value.blocks)) {
    return 'The value is a signed record, and is stored as plain data; publish such a record with put'
  }
  if (value.type === 'Buffer' && Array.isArray(value.data)) {
    return 'The value is a stringified Buffer, and is stored as a map; in JSON, write bytes as {"/":{"bytes":"aGk"}}'
  }
  const names = Object.hasOwn(value, 'value') ? Object.keys(value).filter(name => name !== 'value') : []
  const isWrapper = names.length > 0 && names.every(name => name === 'key' || TAKEN.publish.includes(name))
  if (isWrapper && Object.keys(options).length === 0) {
    return `${quote(names[0])} is stored as a part of the value; the options of publish are its third argument`
  }
  return optionInValue(value, options as Record<string, unknown>)
}

function optionInValue (value: Record<string, unknown>, options: Record<string, unknown>): string | undefined {
  const isMisplaced = (name: string): boolean => Object.hasOwn(value, name) && options[name] == null
  if (isMisplaced('sealTo')) return 'sealTo is a part of the value, so nothing is sealed; give it among the options'
  // A caller that has set a life knows where options go.
  const hasLife = ['expires', ...OF_LIFE].some(name => options[name] != null)
  const name = ['ifVersion', ...hasLife ? [] : OF_LIFE].find(isMisplaced)
  return name == null ? undefined : `${name} is a part of the value, so it has no effect; give it among the options`
}
