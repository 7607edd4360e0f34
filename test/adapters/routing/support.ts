import { identify } from '@libp2p/identify'
import { ping } from '@libp2p/ping'
import { CID } from 'multiformats/cid'
import { sha256 } from 'multiformats/hashes/sha2'
import { drsRouting } from '../../../src/adapters/routing/index.js'
import { drs, drsDht } from '../../../src/index.js'
import { startLibp2p } from '../../support/embedded.js'

/** The documented set-up, with libp2p's own connection manager, monitor and peer store. */
export async function startApp (through, { store = {}, services = {}, ...libp2p }: any = {}) {
  return startLibp2p({
    services: { identify: identify(), ping: ping(), dht: drsDht(), drs: drs({ bootstrap: through?.getMultiaddrs() ?? [], client: true, ...store }), routing: drsRouting(), ...services },
    ...libp2p
  })
}

export const cidOf = async (text: string) => CID.createV1(0x55, await sha256.digest(Buffer.from(text)))

export const textOf = ({ id, multiaddrs }) => `${id} ${multiaddrs.map(address => address.decapsulateCode(421)).join()}`
export const textOfNode = node => textOf({ id: node.peerId, multiaddrs: node.getMultiaddrs() })
