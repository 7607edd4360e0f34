// Which options each call of the package takes.

export const words = (text: string): string[] => text.split(' ').filter(word => word !== '')

// These say how a call runs, and change no result.
const RUNNING = 'signal timeoutMs onProgress'
// These shape a record that is being signed, so they mean nothing to a read or a deletion.
const SHAPING = 'expires expiresInMs scheme notBefore ttlMs beacon validity sealTo grant'
export const RULES = 'schemes drandChain limits clock'
const READING = `${RUNNING} strict signer signers decryptWith`
const QUERYING = 'prefix filters orders offset limit keysOnly returnExpirations returnSizes'
const KAD_DHT = 'protocol clientMode peerInfoMapper allowQueryWithZeroPeers kBucketSize kBucketSplitThreshold alpha ' +
  'disjointPaths prefixLength selectors validators providers reprovide querySelfInterval initialQuerySelfInterval ' +
  'logPrefix datastorePrefix metricsPrefix maxInboundStreams maxOutboundStreams networkDialTimeout ' +
  'onPeerConnectTimeout incomingMessageTimeout routingTableUpdateQueueConcurrency routingTableUpdateMaxQueueSize ' +
  'pingOldContactTimeout pingOldContactConcurrency pingOldContactMaxQueueSize ' +
  'pingNewContactTimeout pingNewContactConcurrency pingNewContactMaxQueueSize'

/** For each call, the options that it takes, and those of other calls that it is right to pass over. */
export const CALLS = {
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
  createRevocation: ['clock', `${RUNNING} ${RULES} strict`],
  revoke: [`${RUNNING} strict signer`, 'decryptWith'],
  createCertificate: ['member network expires expiresInMs clock', `${RUNNING} ${RULES} strict`],
  createExpulsion: ['member records', `${RUNNING} ${RULES} strict`],
  expel: [`${RUNNING} signer records`, 'strict'],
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

export const TAKEN = Object.fromEntries(Object.entries(CALLS).map(([call, [taken]]) => [call, words(taken)]))
