// What must hold of membership at the end of each calm.
import { namesOf } from './copies.js'
import type { Scene } from './scene.js'
import type { PeerStatus } from '../../dist/index.js'
import type { Finding } from '../checker/journal.js'
import type { PeerId } from '@libp2p/interface'

export function faultsOfMembers ({ authority, cluster }: Scene, strangers: PeerId[]): Finding[] {
  if (!authority.isInForce) return []
  const outsiders = new Set([...authority.expelled, ...strangers].map(String))
  const running = cluster.responsive.map(node => ({ node, store: node.life?.service }))
  const unaware = running.filter(({ store }) => {
    const known = store?.status().membership?.expelled ?? []
    return !authority.expelled.every(peer => known.some(other => other.equals(peer)))
  })
  const isIntruder = ({ peerId, state }: PeerStatus): boolean => state === 'up' && outsiders.has(peerId.toString())
  const fooled = running.filter(({ store }) => store?.peers().some(isIntruder))
  const finding = (kind: string, found: typeof running, what: string): Finding[] =>
    found.length === 0 ? [] : [{ kind, message: `${namesOf(found.map(({ node }) => node))} ${what}`, since: 0 }]
  return [
    ...finding('unheard', unaware, 'have not heard of an expulsion'),
    ...finding('intruder', fooled, 'take a peer that is no member for a server')
  ]
}
