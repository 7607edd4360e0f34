// Every setting of the daemon. Its flag, its DRS_* variable and its name in config.json all follow from this table.
import { CONNECTIONS, DEFAULT_NETWORK, DEFAULT_REPLICAS, DEFAULT_TIMEOUT_MS, DNS, GATEWAY } from '../common/defaults.js'
import { DEFAULT_LIMITS } from '../common/limits.js'
import { formatDuration, formatSize } from '../files/units.js'
import type { Limits } from '../common/limits.js'

/** What a value looks like, with its placeholder in help. config-schema.ts checks each kind. */
export const KINDS = {
  addresses: 'multiaddr',
  peer: 'peer-id',
  peers: 'peer-id',
  authorities: 'peer-id',
  signers: 'peer-id',
  domain: 'name',
  hosts: 'name',
  origins: 'origin',
  ranges: 'ip-range',
  loopback: 'host:port',
  endpoint: 'host:port',
  file: 'file',
  url: 'url',
  name: 'name',
  replicas: 'n',
  connections: 'n',
  count: 'n',
  share: 'share',
  size: 'size',
  duration: 'duration',
  datastore: 'kind',
  logLevel: 'level',
  switch: ''
} as const

export type Kind = keyof typeof KINDS

export interface Setting {
  kind: Kind
  help: string
  /** As a user would write it. */
  default?: string
  /** The library's name, if this is one of its limits. */
  limit?: keyof Limits
}

function limit<K extends 'count' | 'share' | 'size' | 'duration'> (
  name: keyof Limits,
  kind: K,
  help: string
): Setting & { kind: K, default: string } {
  const format = kind === 'size' ? formatSize : kind === 'duration' ? formatDuration : String
  return { kind, help, default: format(DEFAULT_LIMITS[name]), limit: name }
}

const table = {
  listen: { kind: 'addresses', help: 'where peers connect (default: a free port on loopback)' },
  announce: { kind: 'addresses', help: 'what peers are told to dial, if not the listen address' },
  bootstrap: { kind: 'addresses', help: 'a peer to join through; it needs no peer ID' },
  bootstrapFile: { kind: 'file', help: 'more such peers, one address a line' },
  api: { kind: 'loopback', help: 'the admin API, on loopback only', default: '127.0.0.1:0' },
  apiHosts: { kind: 'hosts', help: 'another name that a proxy to the admin API sends as Host' },
  gateway: { kind: 'endpoint', help: 'the public gateway', default: 'off' },
  metrics: { kind: 'endpoint', help: 'a read-only listener for Prometheus, which needs no token', default: 'off' },
  network: { kind: 'name', help: 'only nodes with the same name work together', default: DEFAULT_NETWORK },
  replicas: {
    kind: 'replicas',
    help: `copies of each record, the same on every node; left out, the network's, or ${DEFAULT_REPLICAS} in a new one`
  },
  client: { kind: 'switch', help: 'hold no replicas for others', default: 'false' },
  mdns: { kind: 'switch', help: 'find peers on the local network', default: 'false' },
  maxConnections: {
    kind: 'connections',
    help: 'to peers; idle ones are closed to keep room',
    default: String(CONNECTIONS.defaultLimit)
  },
  swarmKeyFile: { kind: 'file', help: 'connect only to nodes with this pre-shared key' },
  allowSigners: { kind: 'peers', help: 'store and return only records of these signers' },
  drandUrl: { kind: 'url', help: 'the drand relay that the fresh scheme gets beacons from' },
  drandChain: { kind: 'file', help: "a drand chain's info, as JSON (default: quicknet)" },
  timeout: { kind: 'duration', help: 'the deadline of an operation', default: formatDuration(DEFAULT_TIMEOUT_MS) },
  repair: { kind: 'switch', help: 'repair and republish records', default: 'true' },
  datastore: { kind: 'datastore', help: 'level or sqlite (default: what the directory holds, or level)' },
  logLevel: { kind: 'logLevel', help: 'debug, info, warn, error or silent', default: 'info' },

  authority: { kind: 'authorities', help: 'only peers with a certificate of this key hold replicas' },
  certificate: { kind: 'file', help: "this node's, from drs admit; replace the file to renew it" },
  membersOnly: { kind: 'switch', help: 'refuse even clients that have no certificate', default: 'false' },

  dns: { kind: 'endpoint', help: 'answer DNS queries for services, over UDP and TCP', default: 'off' },
  dnsDomain: { kind: 'domain', help: 'the end of their names', default: DNS.domain },
  dnsQueriesPerSecond: { kind: 'count', help: 'from one address', default: String(DNS.queriesPerSecond) },
  serviceOwner: { kind: 'peer', help: "serve the instances under this peer's namespace" },
  serviceSigners: { kind: 'signers', help: 'serve the instances that these peers sign, or members, or any' },

  gatewayOrigins: { kind: 'origins', help: 'a site whose pages may call the gateway (default: any)' },
  gatewayProxies: { kind: 'ranges', help: 'a proxy whose X-Forwarded-For is believed' },
  gatewayRequestsPerSecond: { kind: 'count', help: 'from one address', default: String(GATEWAY.requestsPerSecond) },
  gatewayMaxWatchers: { kind: 'count', help: 'open watches in all', default: String(GATEWAY.maxWatchers) },
  gatewayMaxWatchersPerAddress: {
    kind: 'count',
    help: 'and from one address',
    default: String(GATEWAY.maxWatchersPerAddress)
  },

  maxValueBytes: limit('maxValueBytes', 'size', 'a value, encoded'),
  maxValueDepth: limit('maxValueDepth', 'count', 'lists and maps inside each other'),
  maxKeyBytes: limit('maxKeyBytes', 'size', 'a key'),
  maxIdBytes: limit('maxIdBytes', 'size', 'an id'),
  maxFrameBytes: limit('maxFrameBytes', 'size', 'a message between peers'),
  maxSlotsPerKey: limit('maxSlotsPerKey', 'count', 'records under one key'),
  maxSlotsPerSigner: limit('maxSlotsPerSigner', 'count', "one signer's, under an open key"),
  maxStoreBytes: limit('maxStoreBytes', 'size', 'all that the node holds'),
  maxPeerShare: {
    kind: 'share',
    help: `the part of it that one peer may fill (default: ${DEFAULT_LIMITS.maxPeerShare}, or 1 in a private network)`,
    limit: 'maxPeerShare'
  },
  lease: limit('leaseMs', 'duration', 'how long a record is held after a put'),
  maxRequestsPerSecond: limit('maxRequestsPerSecond', 'count', 'from one peer'),
  maxRequestsInFlight: limit('maxRequestsInFlight', 'count', 'from one peer'),
  maxUnsentBytes: limit('maxUnsentBytes', 'size', 'replies that one peer has not read'),
  maxWatchesPerPeer: limit('maxWatchesPerPeer', 'count', 'keys that one peer watches'),
  maxOffences: limit('maxOffences', 'count', 'invalid messages before a ban'),
  banTime: limit('banMs', 'duration', 'how long a ban lasts'),
  awayTime: limit('awayMs', 'duration', 'how long a server that does not answer keeps its place'),
  doubtTime: limit('doubtMs', 'duration', 'how long a zone waits for a majority that it has lost')
} as const satisfies Record<string, Setting>

export type SettingsTable = typeof table
export type SettingName = keyof SettingsTable

export const SETTINGS: Readonly<Record<SettingName, Setting>> = table
export const SETTING_NAMES = Object.keys(table) as SettingName[]

export const isList = (kind: Kind): boolean =>
  ['addresses', 'peers', 'authorities', 'signers', 'hosts', 'origins', 'ranges'].includes(kind)
export const flagOf = (name: string): string => `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()}`
export const variableOf = (name: string): string => `DRS_${name.replace(/[A-Z]/g, '_$&').toUpperCase()}`
