// The parts of a ready-made node that need Node. Bundlers swap in environment.browser.ts.
import { noise } from '@chainsafe/libp2p-noise'
import { tcp } from '@libp2p/tcp'
import { multiaddr } from '@multiformats/multiaddr'
import { DEFAULT_NETWORK } from '../common/defaults.js'
import { kindsHeldIn, openDatastore } from './directory/datastores.js'
import { createDirectory } from '../files/durable.js'
import { loadIdentity } from './directory/identity.js'
import { openMemoryDatastore, openRecordsDatastore } from './directory/level.js'
import { noiseCrypto } from './tuning/noise-crypto.js'
import { withWholeWrites } from './tuning/packets.js'
import { recallPorts, rememberPorts } from './directory/ports.js'
import { checkPrivacy } from './directory/privacy.js'
import { warnOfUnreadConfig } from './directory/unread-config.js'
import { hasSwarmKey } from './options.js'
import { defineWebSocket, isWebSocket, webSockets } from './web-sockets.js'
import type { DirectoryDatastore } from './directory/datastores.js'
import type { Environment, NodeOptions } from './options.js'
import type { mdns } from '@libp2p/mdns'

// Nothing is open to other hosts until somebody asks for it.
const DEFAULT_LISTEN = ['/ip4/127.0.0.1/tcp/0']

export async function openEnvironment (options: NodeOptions, given?: string[]): Promise<Environment> {
  defineWebSocket()
  const { directory, network = DEFAULT_NETWORK } = options
  const listen = given ?? (options.client === true ? [] : DEFAULT_LISTEN)
  if (directory != null) await createDirectory(directory)
  // The store comes first, because its lock keeps a second process out of the directory.
  const own = options.datastore != null ? undefined : await openOwnDatastore(directory)
  try {
    if (directory != null) {
      await checkPrivacy(directory, hasSwarmKey(options))
      warnOfUnreadConfig(directory)
    }
    return {
      privateKey: options.privateKey ?? (directory == null ? undefined : await loadIdentity(directory)),
      datastore: options.datastore ?? own as NonNullable<typeof own>,
      listen: directory == null ? listen : await recallPorts(directory, listen),
      libp2p: {
        transports: [tcp(), await webSockets(listen.some(address => isWebSocket(multiaddr(address))))],
        connectionEncrypters: [withWholeWrites(noise({ crypto: noiseCrypto }))],
        peerDiscovery: options.mdns === true ? [await mdnsOf(network)] : []
      },
      onStarted: async node => directory == null ? undefined : rememberPorts(directory, node),
      close: async () => own?.close(),
      reopen: async () => own?.open()
    }
  } catch (error) {
    await own?.close()
    throw error
  }
}

/** Loaded only by the nodes that ask for it. */
async function mdnsOf (network: string): Promise<ReturnType<typeof mdns>> {
  const library = await import('@libp2p/mdns')
  return library.mdns({ serviceTag: `_${network}._udp.local` })
}

async function openOwnDatastore (directory?: string): Promise<DirectoryDatastore> {
  if (directory == null) return openMemoryDatastore()
  // A directory may hold a LevelDB beside a SQLite store, and a node that has been writing to the former must still
  // start.
  return kindsHeldIn(directory).includes('level') ? openRecordsDatastore(directory) : openDatastore(directory)
}
