import { NotFoundError } from '@libp2p/interface'
import { identity } from 'multiformats/hashes/identity'
import { DrsError } from '../../common/errors.js'
import { isIpnsRoutingKey } from '../../record/key.js'
import { findRecord } from './find.js'
import type { Drs } from '../../service/interface.js'
import type { AbortOptions } from '@libp2p/interface'
import type { MultihashDigest } from 'multiformats/hashes/interface'

/** A router as @helia/ipns takes it. A routing key is the bytes of `/ipns/`, and then the name's multihash. */
export interface IpnsRouting {
  /** Fails with `ERR_STALE` if the network holds a newer record. */
  put(routingKey: Uint8Array, record: Uint8Array, options?: AbortOptions): Promise<void>
  /** Fails with a `NotFoundError` if the name has no record. */
  get(routingKey: Uint8Array, options?: AbortOptions): Promise<Uint8Array>
  toString(): string
}

export function ipnsRouting (store: Drs): IpnsRouting {
  if (typeof store?.publish !== 'function') {
    throw new DrsError('ERR_INVALID_ARGUMENT', "Give ipnsRouting a node's store, such as node.services.drs")
  }
  return {
    async put (routingKey, record, options) {
      await store.publish(keyOf(routingKey), record, { signal: options?.signal })
    },
    async get (routingKey, options) {
      const found = await findRecord(store, keyOf(routingKey), options)
      if (found == null) throw new NotFoundError('The name has no IPNS record')
      return found.value as Uint8Array
    },
    toString: () => 'DrsRouting()'
  }
}

function keyOf (routingKey: Uint8Array): MultihashDigest {
  if (isIpnsRoutingKey(routingKey)) return identity.digest(routingKey)
  throw new DrsError('ERR_INVALID_KEY', "A routing key is the bytes of /ipns/, and then the name's multihash")
}
