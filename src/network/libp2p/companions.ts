// What this package's services on one libp2p node know of each other. libp2p builds them in any order, so each notes
// its own facts as it is built, and reads the others' only once the node starts.
import type { PeerId } from '@libp2p/interface'

interface Companions {
  /** The node has a kad-dht from `drsDht`. */
  hasDht?: boolean
  /** It has `drsRouting`. */
  hasRouting?: boolean
  /** Its store was told to be a client. */
  isClient?: boolean
  /** Which peers its kad-dht may ask and name. All by default. */
  admitsToLookups?(peer: PeerId): boolean
  /** Identifies the peers for which that has been put off. */
  identifyNow?(): void
}

const byNode = new WeakMap<object, Companions>()

export function companionsOf (components: object): Companions {
  const companions = byNode.get(components) ?? {}
  byNode.set(components, companions)
  return companions
}
