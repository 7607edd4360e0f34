// Refuses an option that a call would ignore though its caller means something by it: one that is misspelt, or that
// belongs to another call. Any other name only gets a warning, since one object may serve several libraries.
import { cacheOf } from './cache.js'
import { DrsError, quote } from './errors.js'
import { isMap } from './is-map.js'
import { editDistance } from './spelling.js'
import { trapInGrantPrefix, trapInId } from './traps.js'
import { warnOnce } from './warn.js'

const words = (text: string): string[] => text.split(' ').filter(word => word !== '')

// These say how a call runs, and change no result.
const RUNNING = 'signal timeoutMs onProgress'
// These shape a record that is being signed, so they mean nothing to a read or a deletion.
const SHAPING = 'expires expiresInMs scheme notBefore ttlMs beacon validity sealTo grant'
const RULES = 'schemes drandChain limits clock'
const READING = `${RUNNING} strict signer signers decryptWith`
const QUERYING = 'prefix filters orders offset limit keysOnly returnExpirations returnSizes'
const KAD_DHT = 'protocol clientMode peerInfoMapper allowQueryWithZeroPeers kBucketSize kBucketSplitThreshold alpha ' +
  'disjointPaths prefixLength selectors validators providers reprovide querySelfInterval initialQuerySelfInterval ' +
  'logPrefix datastorePrefix metricsPrefix maxInboundStreams maxOutboundStreams networkDialTimeout ' +
  'onPeerConnectTimeout incomingMessageTimeout routingTableUpdateQueueConcurrency routingTableUpdateMaxQueueSize ' +
  'pingOldContactTimeout pingOldContactConcurrency pingOldContactMaxQueueSize ' +
  'pingNewContactTimeout pingNewContactConcurrency pingNewContactMaxQueueSize'

/** For each call, the options that it takes, and those of other calls that it is right to pass over. */
const CALLS = {
  publish: [`${RUNNING} ${SHAPING} strict signer id version ifVersion keepAlive`, 'decryptWith'],
  delete: [`${RUNNING} strict signer id version ifVersion grant`, `${SHAPING} keepAlive decryptWith`],
  put: [`${RUNNING} strict keep`, 'decryptWith'],
  import: [`${RUNNING} strict`, 'decryptWith'],
  get: [`${READING} id local`, `${SHAPING} keepAlive keep`],
  history: [`${READING} id version cid`, `${SHAPING} keepAlive keep`],
  watch: [`${READING} id prefix filters changes onCaughtUp onStale`, `${SHAPING} keepAlive keep`],
  'a query': [`${QUERYING} ${READING}`, ''],
  query: [READING, `${SHAPING} keepAlive keep`],
  list: [`${RUNNING} signer signers decryptWith`, `${SHAPING} keepAlive keep strict local`],
  export: [`${RUNNING} strict key`, 'decryptWith'],
  pin: [RUNNING, 'decryptWith'],
  'this call': [RUNNING, 'strict decryptWith'],
  createRecord: [`${SHAPING} ${RULES} signal key value tombstone previous id version`, `${RUNNING} strict`],
  verifyRecord: [`${RULES} key decryptWith`, `${RUNNING} strict`],
  createGrant: ['grantee prefix expires expiresInMs clock', `${RUNNING} ${RULES} strict`],
  createClient: [`${RULES} url token timeoutMs maxResponseBytes`, ''],
  "a client's put": ['signal timeoutMs strict', `${RUNNING} decryptWith`],
  "a client's get": [`${READING} id`, `${SHAPING} keepAlive keep`],
  "a local store's put": ['signal', `${RUNNING} strict keep`],
  "a local store's get": ['signal', `${RUNNING} strict local`],
  openLocalStore: [`${RULES} onError`, RUNNING],
  recordDatastore: ['name signer strict', ''],
  register: ['ttlMs check owner grant signer onListed onError signal clock', 'timeoutMs'],
  'an instance': ['id host port tags meta', 'signer'],
  discover: ['owner signers tags onStale onError signal timeoutMs clock', ''],
  listServices: ['owner signers tags signal timeoutMs', 'onStale onError clock'],
  drsDht: [`network ${KAD_DHT}`, ''],
  drsDiscovery: ['topics announce maxPeers ttlMs onPeer drs', ''],
  drsRouting: ['ttlMs drs', '']
} as const

export type Call = keyof typeof CALLS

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

// Each of these guards something, and null is more often a lookup that failed than a wish to do without.
const GUARDS = new Set(words('sealTo ifVersion signer signers grant'))

const TAKEN = Object.fromEntries(Object.entries(CALLS).map(([call, [taken]]) => [call, words(taken)]))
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
  const hasOptions = (given: unknown): boolean => Object.keys(given ?? {}).some(name => TAKEN[call].includes(name))
  if (further.some(hasOptions)) {
    throw new DrsError('ERR_INVALID_ARGUMENT', `There is an argument too many in ${call}; merge the options`)
  }
  for (const name in options) {
    const value = (options as Record<string, unknown>)[name]
    const slip = slipIn(call, name, value) ?? slipAmong(call, name, options as Record<string, unknown>)
    if (slip != null) warnOnce(slip)
    if (HARMLESS[call].has(name) || value == null) continue
    const fault = verdicts.get(`${call}/${name}`) ?? faultOf(call, name)
    verdicts.set(`${call}/${name}`, fault)
    if (fault !== '') throw new DrsError('ERR_INVALID_ARGUMENT', fault)
    warnOnce(`There is no option ${quote(name)} in ${call}, so it is ignored`)
  }
}

/** `createRecord` and the HTTP API take the value among the options, and `publish` does not. */
export function trapInValue (value: unknown, options: object): string | undefined {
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
  const isUnsealed = Object.hasOwn(value, 'sealTo') && (options as { sealTo?: unknown }).sealTo == null
  return isUnsealed ? 'sealTo is a part of the value, so nothing is sealed; give it among the options' : undefined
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

function slipIn (call: Call, name: string, value: unknown): string | undefined {
  const isBlank = value === null ? GUARDS.has(name) : value === undefined && isMissedIn(call, name)
  if (isBlank) return `${name} is ${String(value)} in ${call}, which counts as leaving it out`
  if (name === 'signers' && Array.isArray(value) && value.length === 0) return 'signers is empty, so nothing is found'
  if (call === 'createGrant' && name === 'prefix') return trapInGrantPrefix(value)
  return name === 'id' && typeof value === 'string' ? trapInId(value) : undefined
}

/** These come from a read or a setting that may have given nothing, and the call then does more than was meant. */
function isMissedIn (call: Call, name: string): boolean {
  const choosesSigners = TAKEN[call].includes('signers') && ['signer', 'signers', 'owner'].includes(name)
  const choosesVictim = call === 'delete' && name === 'id'
  return choosesSigners || choosesVictim || name === 'ifVersion' || name === 'sealTo'
}

/** For options that this package passes on, where one that is undefined was never given, and is no slip. */
export function withoutBlanks<Options extends object> (options: Options): Options {
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined)) as Options
}

/** For the options that a call passes over, where their caller may count on them. */
function slipAmong (call: Call, name: string, options: Record<string, unknown>): string | undefined {
  if (call === 'publish' && name === 'decryptWith' && options.decryptWith != null && options.sealTo == null) {
    return 'decryptWith seals nothing, so anyone can read this value; to seal it, give sealTo'
  }
  const isForLater = call === 'delete' && name === 'notBefore' && options.notBefore != null
  return isForLater ? 'A deletion takes effect at once, whatever its notBefore' : undefined
}

/** Empty for a name that is unrelated. */
function faultOf (call: Call, name: string): string {
  const taken = TAKEN[call]
  // A grant cannot be revoked, and without its prefix it covers everything.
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
