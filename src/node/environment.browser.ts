// The browser twin of environment.ts.
import { noise } from '@chainsafe/libp2p-noise'
import { webSockets } from '@libp2p/websockets'
import { MemoryDatastore } from 'datastore-core/memory'
import { DrsError } from '../common/errors.js'
import type { Environment, NodeOptions } from './options.js'

export async function openEnvironment (
  { directory, mdns, datastore, privateKey }: NodeOptions,
  listen?: string[]
): Promise<Environment> {
  if (directory != null || mdns === true) {
    throw new DrsError(
      'ERR_UNSUPPORTED',
      'A browser has no directory and no mDNS; pass a datastore and bootstrap peers instead'
    )
  }
  return {
    privateKey,
    datastore: datastore ?? new MemoryDatastore(),
    listen: listen ?? [],
    libp2p: {
      transports: [webSockets()],
      connectionEncrypters: [noise()],
      // libp2p would refuse private addresses and plain WebSockets, which is what local networks have.
      connectionGater: { denyDialMultiaddr: () => false }
    },
    async close () {},
    async reopen () {}
  }
}
