import { identify } from '@libp2p/identify'
import { ping } from '@libp2p/ping'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { warnOfBlankOptions } from '../common/blank-options.js'
import { utf8 } from '../common/bytes.js'
import { NETWORK } from '../common/defaults.js'
import { DrsError, inert } from '../common/errors.js'
import { withInherited } from '../common/inherited-options.js'
import { checkFlags } from '../common/options.js'
import { warnOnce } from '../common/warn.js'
import { drsDht } from '../network/libp2p/dht-service.js'
import { hostOf, protocolOf } from '../network/libp2p/host.js'
import { isInMemory, listenFailureOf } from '../network/libp2p/internals.js'
import { parseAddress } from '../network/peers/contacts.js'
import { DrsService } from '../service/service.js'
import { forPrivateNetwork, isOptionOfService, resolveSettings, SERVICE_OPTIONS } from '../service/settings.js'
import { connectionManagerOf } from './connection-limit.js'
import { openEnvironment } from './environment.js'
import { hasSwarmKey } from './options.js'
import { withEarlyStream } from './tuning/early-streams.js'
import { lateIdentify } from './tuning/late-identify.js'
import { withLazyWindowUpdates } from './tuning/packets.js'
import { PeerDatastore } from './peer-datastore.js'
import type { DrsNode, Environment, NodeOptions } from './options.js'
import type { DrsComponents } from '../network/libp2p/host.js'
import type { Settings } from '../service/settings.js'
import type { PeerInfo } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Libp2pOptions } from 'libp2p'

const WILDCARD = /^\/ip4\/0\.0\.0\.0\/|^\/ip6\/::\/|\/tcp\/0(\/|$)/
const OWN_SERVICES = ['identify', 'ping', 'dht', 'drs', 'directory']
const NODE_OPTIONS = ['directory', 'listen', 'announce', 'privateKey', 'swarmKey', 'mdns', 'maxConnections', 'libp2p']
export const ALL_OPTIONS = [...NODE_OPTIONS, ...SERVICE_OPTIONS]

/** A started libp2p node with the record store as `services.drs`. It has tried its peers by the time it returns. */
export async function createNode (options: NodeOptions = {}): Promise<DrsNode> {
  if (typeof options !== 'object') {
    throw new DrsError('ERR_INVALID_ARGUMENT', 'Give the options of createNode as an object, such as { directory }')
  }
  const given = withInherited(options, ALL_OPTIONS)
  const { directory, listen, announce, privateKey, swarmKey, mdns, maxConnections, libp2p: overrides, ...init } = given
  const libp2p = overrides == null ? undefined : withInherited(overrides)
  const settings = resolveSettings(hasSwarmKey(given) ? forPrivateNetwork(init) : init, NODE_OPTIONS)
  checkFlags(given, 'mdns')
  checkOverrides(libp2p)
  warnOfBlankOptions(given)
  if (/^~[\\/]/.test(directory ?? '')) warnOnce('Only a shell expands ~, so the directory is made in a folder named ~')
  const connectionManager = connectionManagerOf({ libp2p, maxConnections })
  const givenListen = listen == null ? undefined : textOfAddresses(listen, 'listen')
  const announced = textOfAddresses(announce ?? [], 'announce')
  const wildcard = announced.find(address => WILDCARD.test(address))
  if (wildcard != null) warnOnce(`No other host can dial ${wildcard}; announce a real address and port, or none`)
  const connectionProtector = swarmKey == null ? undefined : await protectorFor(swarmKey)
  const environment = await openEnvironment({ ...init, directory, privateKey, swarmKey, mdns, libp2p }, givenListen)
  try {
    const client = init.client ?? environment.listen.length === 0
    const keepsRecords = init.datastore == null ? directory != null : !isInMemory(init.datastore)
    const isTransient = !keepsRecords || environment.privateKey == null
    const node = await assemble(environment, { ...settings, datastore: environment.datastore, client, isTransient }, {
      connectionProtector,
      ...libp2p,
      connectionManager,
      addresses: { listen: environment.listen, announce: announced }
    })
    if (mdns === true) dialDiscovered(node)
    await node.start()
    await environment.onStarted?.(node)
    await (node.services.drs as DrsService).joined()
    return node
  } catch (error) {
    await environment.close()
    throw startError(error)
  }
}

async function assemble (
  environment: Environment,
  { isTransient, ...settings }: Settings & { isTransient: boolean },
  overrides: Libp2pOptions
): Promise<DrsNode> {
  // A window beyond the 4 MiB that a paused stream may buffer would turn back-pressure into a reset.
  const muxer = withLazyWindowUpdates(yamux({ streamOptions: { maxStreamWindowSize: NETWORK.maxUnansweredBytes } }))
  const protocol = protocolOf(settings.network)
  // An app's own services may be waiting to hear of each peer.
  const identifiesLate = settings.client === true && overrides.services == null
  const traits = { isTransient, isDedicated: overrides.services == null }
  return createLibp2p({
    ...environment.libp2p,
    datastore: new PeerDatastore(),
    streamMuxers: [settings.client === true ? withEarlyStream(muxer, protocol) : muxer],
    // Our own pings watch the peers that matter. libp2p's would open a stream on every connection every 10 s.
    connectionMonitor: { enabled: false },
    // kad-dht dials by peer ID, and addresses would be forgotten an hour after they were first seen.
    peerStore: { maxAddressAge: Infinity, maxPeerAge: Infinity },
    ...overrides,
    peerDiscovery: [...environment.libp2p.peerDiscovery ?? [], ...overrides.peerDiscovery ?? []],
    privateKey: environment.privateKey,
    start: false,
    services: {
      ...overrides.services,
      identify: identifiesLate ? lateIdentify(protocol) : identify(),
      ping: ping(),
      dht: drsDht({ network: settings.network, clientMode: settings.client }),
      drs: (components: DrsComponents) => new DrsService({ ...hostOf(components, settings), ...traits }, settings),
      directory: () => ({ beforeStart: environment.reopen, start () {}, stop () {}, afterStop: environment.close })
    }
  })
}

/** libp2p passes over the names that it does not know, so a swarm key among its options would leave the node open. */
function checkOverrides (overrides: object | undefined): void {
  for (const [name, value] of Object.entries(overrides ?? {})) {
    if (value == null || name === 'datastore') continue
    if (name === 'services') checkServices(value)
    else if (name === 'addresses') warnOnce('libp2p.addresses is ignored; give createNode listen and announce')
    else if (name === 'privateKey') warnOnce('libp2p.privateKey is ignored; give privateKey to createNode itself')
    else if (NODE_OPTIONS.includes(name) || isOptionOfService(name)) {
      throw new DrsError('ERR_INVALID_ARGUMENT', `${name} is no option of libp2p; give it to createNode itself`)
    }
  }
}

function checkServices (services: object): void {
  for (const name of OWN_SERVICES.filter(name => name in services)) {
    warnOnce(`createNode has its own service ${name}, so libp2p.services.${name} is ignored`)
  }
}

/** libp2p only notes the peers that it discovers. */
function dialDiscovered (node: DrsNode): void {
  node.addEventListener('peer:discovery', ({ detail }: CustomEvent<PeerInfo>) => {
    if (node.getConnections().length < NETWORK.spareConnections) node.dial(detail.id).catch(() => {})
  })
}

function textOfAddresses (addresses: Array<string | Multiaddr>, name: string): string[] {
  if (!Array.isArray(addresses)) throw new DrsError('ERR_INVALID_ARGUMENT', `Give ${name} as a list of multiaddrs`)
  return addresses.map(address => parseAddress(address).toString())
}

async function protectorFor (swarmKey: string | Uint8Array): Promise<Libp2pOptions['connectionProtector']> {
  const text = typeof swarmKey === 'string' ? swarmKey : new TextDecoder().decode(swarmKey)
  const digits = /^(?:\/key\/swarm\/psk\/1\.0\.0\/\s+\/base16\/\s+)?([0-9a-f]{64})$/i.exec(text.trim())?.[1]
  if (digits == null) {
    const rule = 'A swarm key is 64 hex digits, alone or in a swarm.key file'
    throw new DrsError('ERR_INVALID_ARGUMENT', `${rule}; make one with: openssl rand -hex 32`)
  }
  const { preSharedKey } = await import('@libp2p/pnet')
  return preSharedKey({ psk: utf8(`/key/swarm/psk/1.0.0/\n/base16/\n${digits.toLowerCase()}`) })
}

function startError (error: unknown): unknown {
  const failure = listenFailureOf(error)
  if (failure == null) return error
  const address = inert(failure.address)
  if (failure.cause.includes('EADDRINUSE')) {
    const message = `The port of ${address} is in use; stop what has it, or listen on another`
    return new DrsError('ERR_ADDRESS_IN_USE', message, { cause: error })
  }
  const remedy = 'use a TCP or WebSocket address of this machine'
  const message = `Cannot listen on ${address} (${inert(failure.cause)}); ${remedy}`
  return new DrsError('ERR_INVALID_ARGUMENT', message, { cause: error })
}
