import { identify } from '@libp2p/identify'
import { kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { ping } from '@libp2p/ping'
import { yamux } from '@libp2p/yamux'
import { createLibp2p } from 'libp2p'
import { utf8 } from '../common/bytes.js'
import { NETWORK } from '../common/defaults.js'
import { DrsError, inert, messageOf } from '../common/errors.js'
import { parseAddress } from '../network/peers/contacts.js'
import { DrsService } from '../service/service.js'
import { resolveSettings } from '../service/settings.js'
import { openEnvironment } from './environment.js'
import { withLazyWindowUpdates } from './tuning/packets.js'
import { PeerDatastore } from './peer-datastore.js'
import type { DrsNode, Environment, NodeOptions } from './options.js'
import type { DrsComponents } from '../service/runtime.js'
import type { Settings } from '../service/settings.js'
import type { PeerInfo } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Libp2pOptions } from 'libp2p'

const NODE_OPTIONS = ['directory', 'listen', 'announce', 'privateKey', 'swarmKey', 'mdns', 'libp2p']

/** A started libp2p node with the record store as `services.drs`. It has tried its peers by the time it returns. */
export async function createNode (options: NodeOptions = {}): Promise<DrsNode> {
  const { directory, listen, announce, privateKey, swarmKey, mdns, libp2p, ...init } = options
  const settings = resolveSettings(init, NODE_OPTIONS)
  const addresses = { listen: listen == null ? undefined : textOfAddresses(listen, 'listen'), announce: textOfAddresses(announce ?? [], 'announce') }
  const connectionProtector = swarmKey == null ? undefined : await protectorFor(swarmKey)
  const environment = await openEnvironment({ ...init, directory, privateKey, mdns }, addresses.listen)
  try {
    const node = await assemble(environment, { ...settings, datastore: environment.datastore, client: init.client ?? environment.listen.length === 0 }, {
      connectionProtector,
      ...libp2p,
      addresses: { ...addresses, listen: environment.listen }
    })
    if (mdns === true) dialDiscovered(node)
    await node.start()
    await environment.onStarted?.(node)
    await (node.services.drs as DrsService).runtime.context.network.membership.joining
    return node
  } catch (error) {
    await environment.close()
    throw startError(error)
  }
}

async function assemble (environment: Environment, settings: Settings, overrides: Libp2pOptions): Promise<DrsNode> {
  return createLibp2p({
    ...environment.libp2p,
    datastore: new PeerDatastore(),
    // A window beyond the 4 MiB that a paused stream may buffer would turn back-pressure into a reset.
    streamMuxers: [withLazyWindowUpdates(yamux({ streamOptions: { maxStreamWindowSize: NETWORK.maxUnansweredBytes } }))],
    // Our own pings watch the peers that matter. libp2p's would open a stream on every connection every 10 s.
    connectionMonitor: { enabled: false },
    // kad-dht dials by peer ID, and addresses would be forgotten an hour after they were first seen.
    peerStore: { maxAddressAge: Infinity, maxPeerAge: Infinity },
    // The defaults turn away a testnet, or the nodes behind one address, when they start together.
    connectionManager: { inboundConnectionThreshold: 256, maxIncomingPendingConnections: 256, maxConnections: 512, reconnectRetries: 0 },
    ...overrides,
    privateKey: environment.privateKey,
    start: false,
    services: {
      identify: identify(),
      ping: ping(),
      dht: kadDHT({
        protocol: `/${settings.network}/kad/1.0.0`,
        clientMode: settings.client,
        // The default drops private and loopback addresses.
        peerInfoMapper: passthroughMapper,
        // Otherwise every query waits for the first self-query, and for ever on an empty table.
        allowQueryWithZeroPeers: true,
        // Joining makes the first one.
        initialQuerySelfInterval: NETWORK.regionFreshMs
      }),
      drs: (components: DrsComponents) => new DrsService(components, settings),
      directory: () => ({ beforeStart: environment.reopen, start () {}, stop () {}, afterStop: environment.close })
    }
  })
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
  if (digits == null) throw new DrsError('ERR_INVALID_ARGUMENT', 'A swarm key is 64 hex digits, alone or in a swarm.key file; make one with: openssl rand -hex 32')
  const { preSharedKey } = await import('@libp2p/pnet')
  return preSharedKey({ psk: utf8(`/key/swarm/psk/1.0.0/\n/base16/\n${digits.toLowerCase()}`) })
}

/** libp2p reports a failed listen as a page of text with stack traces. */
function startError (error: unknown): unknown {
  if (!/^UnsupportedListenAddress/.test((error as Error)?.name)) return error
  const [, address = 'an address', cause = 'it is not supported'] = /^\s+(\/\S+): (.+)$/m.exec(messageOf(error)) ?? []
  return cause.includes('EADDRINUSE')
    ? new DrsError('ERR_ADDRESS_IN_USE', `The port of ${inert(address)} is in use; stop what has it, or listen on another`, { cause: error })
    : new DrsError('ERR_INVALID_ARGUMENT', `Cannot listen on ${inert(address)} (${inert(cause)}); use a TCP or WebSocket address of this machine`, { cause: error })
}
