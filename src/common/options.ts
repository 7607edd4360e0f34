// Refuses an option that a call would ignore though its caller means something by it: one that is misspelt, or that
// belongs to another call. Any other name only gets a warning, since one object may serve several libraries.
import { cacheOf } from './cache.js'
import { CALLS, RULES, TAKEN, words } from './call-options.js'
import { DrsError, quote } from './errors.js'
import { withInherited } from './inherited-options.js'
import { slipIn } from './option-slips.js'
import { editDistance } from './spelling.js'
import { warnOnce } from './warn.js'
import type { Call } from './call-options.js'

// Too plain to count as meant for this package, when another call gets them.
const COMMONPLACE = new Set(words(`${RULES} name url token onError key value changes onStale`))

// What other libraries call the same things.
const SYNONYMS: Record<string, string> = {
  where: 'filters',
  order: 'orders',
  orderby: 'orders',
  sort: 'orders',
  skip: 'offset',
  seal: 'sealTo',
  sealed: 'sealTo',
  sealfor: 'sealTo',
  encrypt: 'sealTo',
  encryptto: 'sealTo',
  encryptfor: 'sealTo',
  recipient: 'sealTo',
  recipients: 'sealTo',
  signedby: 'signers',
  allowsigners: 'signers',
  owner: 'signers',
  privatekey: 'signer',
  ttl: 'ttlMs',
  lifetime: 'expiresInMs',
  expiresin: 'expiresInMs',
  expiry: 'expires',
  expiration: 'expires',
  expiresat: 'expires',
  expectedversion: 'ifVersion',
  ifmatch: 'ifVersion',
  ifnotexists: 'ifVersion',
  ifabsent: 'ifVersion',
  maxage: 'expiresInMs',
  validuntil: 'expires',
  validfrom: 'notBefore',
  startsat: 'notBefore',
  author: 'signers',
  changesonly: 'changes',
  onlychanges: 'changes',
  tag: 'tags',
  address: 'host',
  hostname: 'host',
  metadata: 'meta',
  healthcheck: 'check'
}

const HARMLESS = Object.fromEntries(Object.entries(CALLS).map(([call, lists]) => [call, new Set(lists.flatMap(words))]))
const SERVICE_CALLS = ['register', 'an instance', 'discover', 'listServices']
const LIBP2P_CALLS = ['drsDht', 'drsDiscovery', 'drsRouting']
const namesOf = (calls: string[]): string[] => [...new Set(calls.flatMap(call => TAKEN[call]))]
const ALL_NAMES = namesOf(Object.keys(CALLS).filter(call => !LIBP2P_CALLS.includes(call)))
// To the store's own calls, a `port` or `tags` is some other library's.
const STORE_NAMES = namesOf(Object.keys(CALLS).filter(call => ![...SERVICE_CALLS, ...LIBP2P_CALLS].includes(call)))
// These services stand beside `drs()`, and are easily given its options or each other's.
const LIBP2P_NAMES = [...namesOf(LIBP2P_CALLS), ...words('bootstrap client replicas')]
const verdicts = cacheOf<string, string>(256)

const plain = (name: string): string => name.slice(0, 64).toLowerCase().replace(/[-_]/g, '')

/** An option whose value is undefined or null counts as absent. `further` is the arguments after the options. */
export function checkOptions (call: Call, options: unknown, further: unknown[] = []): void {
  if (typeof options !== 'object' || Array.isArray(options) || options instanceof Map) {
    throw new DrsError('ERR_INVALID_ARGUMENT', `Give the options of ${call} as an object`)
  }
  const hasOptions = (given: unknown): boolean =>
    Object.keys(withInherited(given ?? {}, TAKEN[call])).some(name => TAKEN[call].includes(name))
  if (further.some(hasOptions)) {
    throw new DrsError('ERR_INVALID_ARGUMENT', `There is an argument too many in ${call}; merge the options`)
  }
  for (const name in options) {
    const value = (options as Record<string, unknown>)[name]
    const slip = slipIn(call, name, options as Record<string, unknown>)
    if (slip != null) warnOnce(slip)
    if (HARMLESS[call].has(name) || value == null) continue
    const fault = verdicts.get(`${call}/${name}`) ?? faultOf(call, name)
    verdicts.set(`${call}/${name}`, fault)
    if (fault !== '') throw new DrsError('ERR_INVALID_ARGUMENT', fault)
    warnOnce(`There is no option ${quote(name)} in ${call}, so it is ignored`)
  }
}

export function checkNetworkName (network: unknown): void {
  if (typeof network === 'string' && /^[a-z0-9][\w.-]{0,63}$/i.test(network)) return
  const fault = `${quote(String(network))} cannot name a network`
  throw new DrsError('ERR_INVALID_ARGUMENT', `${fault}; use up to 64 letters, digits, dots and dashes`)
}

/** Otherwise `keepAlive: 'yes'` would count as no. */
export function checkFlags<Options extends object> (options: Options, ...names: Array<keyof Options & string>): void {
  const wrong = names.find(name => options[name] != null && typeof options[name] !== 'boolean')
  if (wrong != null) throw new DrsError('ERR_INVALID_ARGUMENT', `${wrong} must be true or false`)
}

/** For options that this package passes on, where one that is undefined was never given, and is no slip. */
export function withoutBlanks<Options extends object> (options: Options): Options {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)) as Options
}

/** Empty for a name that is unrelated. */
function faultOf (call: Call, name: string): string {
  const taken = TAKEN[call]
  // Without its prefix, a grant covers everything.
  const mayMeanPrefix = call === 'createGrant' && /^(path|scope|name|key|under)/i.test(name)
  if (mayMeanPrefix) return `There is no option ${quote(name)} in ${call}; did you mean prefix?`
  const sisters = sistersOf(call)
  const isSisters = sisters.includes(name)
  if (isSisters && COMMONPLACE.has(name)) return ''
  const meant = nearMissOf(name, taken)
  const fault = `There is no option ${quote(name)} in ${call}`
  if (meant != null) return `${fault}; did you mean ${meant}?`
  const isElsewhere = (other: string): boolean => !HARMLESS[call].has(other) && !COMMONPLACE.has(other)
  const isMeant = isSisters || nearMissOf(name, sisters.filter(isElsewhere)) != null
  return isMeant ? `${fault}, which takes ${taken.join(', ')}` : ''
}

function sistersOf (call: Call): string[] {
  if (LIBP2P_CALLS.includes(call)) return LIBP2P_NAMES
  return SERVICE_CALLS.includes(call) ? ALL_NAMES : STORE_NAMES
}

function nearMissOf (name: string, known: string[]): string | undefined {
  const typed = plain(name)
  if (Object.hasOwn(SYNONYMS, typed) && known.includes(SYNONYMS[typed])) return SYNONYMS[typed]
  // Short words are a slip or two from many others.
  const slipsIn = (word: string): number => word.length >= 8 ? 2 : word.length >= 5 ? 1 : 0
  const isNear = (word: string): boolean =>
    editDistance(typed, word) <= slipsIn(word) || [`${word}s`, `${word}es`, word.replace(/ms$/, '')].includes(typed)
  const nearest = [...known].sort((a, b) => editDistance(typed, plain(a)) - editDistance(typed, plain(b)))
  return nearest.find(word => isNear(plain(word)) || (word === 'sealTo' && typed.startsWith('seal')))
}
