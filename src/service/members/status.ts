// What a node says of its membership, and of its peers'.
import { formatTime } from '../../common/clock.js'
import { DAY, MEMBERS } from '../../common/defaults.js'
import { bundleOf, unpack } from '../../record/bundle.js'
import { peerIdOf } from '../../record/result.js'
import type { Gate } from '../../network/members/gate.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Uses } from '../../network/shared.js'
import type { MembershipStatus, PeerStatus, Warning } from '../interface.js'
import type { PeerId } from '@libp2p/interface'

const LOST_AUTHORITY = 'This node has had an authority and has none now, so it takes strangers for servers'
const LACKS_AUTHORITY = 'Its peers are members of a network with an authority, and this node has none, so it takes ' +
  "strangers for servers and is no server to them; give it the authority's peer ID"

// Each gauge of the metrics reads the whole status.
const expelledIds = new WeakMap<Gate, { digest?: string, ids: PeerId[] }>()

export function membershipOf ({ book, gate }: Uses<'book' | 'gate'>): MembershipStatus {
  const { authorities, isClosed } = gate.init
  const status: MembershipStatus = {
    authorities: [...authorities].map(peerIdOf),
    membersOnly: isClosed,
    state: gate.statusOf(book.self),
    expelled: [...expelledBy(gate)],
    uncertified: gate.veterans.size
  }
  const { best } = gate.credentials
  if (best == null) return status
  const bundle = bundleOf(unpack(best.packed))
  return { ...status, certificate: { authority: peerIdOf(best.authority), expires: new Date(best.until), bundle } }
}

export function membershipOfPeer (gate: Gate, peer: Peer): PeerStatus['membership'] {
  const [state, until] = [gate.statusOf(peer), gate.endOf(peer)]
  return until == null ? { state } : { state, expires: new Date(until) }
}

export function warningsOfMembers (parts: Uses<'book' | 'clock' | 'gate'>, hasLostAuthority: boolean): Warning[] {
  const { book, gate } = parts
  if (!gate.isOn) {
    const isAmongMembers = book.up.some(({ claimsMembership }) => claimsMembership)
    const message = hasLostAuthority ? LOST_AUTHORITY : LACKS_AUTHORITY
    return hasLostAuthority || isAmongMembers ? [{ code: 'members', message }] : []
  }
  const warnings: Warning[] = []
  const ownFault = faultOfCertificate(parts)
  if (ownFault != null) warnings.push({ code: 'certificate', message: ownFault })
  if (gate.veterans.size > 0) {
    const fault = `${gate.veterans.size} of the servers from before the authority may still serve without a certificate`
    warnings.push({ code: 'members', message: `${fault}; give each a certificate and the authority, or expel it` })
  }
  return warnings
}

function faultOfCertificate ({ book, clock, gate }: Uses<'book' | 'clock' | 'gate'>): string | undefined {
  const status = gate.statusOf(book.self)
  if (status === 'expelled') return 'This node has been expelled, so it holds no replicas; only a new identity can join'
  const until = gate.endOf(book.self)
  if (until == null || until - clock.now() > MEMBERS.warningMs) return undefined
  const remedy = 'give it a new one from the authority'
  if (status === 'expired') return `This node's certificate ended at ${formatTime(until)}, so it is a client; ${remedy}`
  // In whole days, so that the log has it once a day.
  const days = Math.floor((until - clock.now()) / DAY)
  const left = days === 0 ? 'within a day' : days === 1 ? 'in a day' : `in ${days} days`
  return `This node's certificate ends ${left}, at ${formatTime(until)}; ${remedy}`
}

function expelledBy (gate: Gate): PeerId[] {
  const { digest } = gate.expulsions
  let known = expelledIds.get(gate)
  if (known == null || known.digest !== digest) {
    known = { digest, ids: [...new Set(gate.expulsions.all().map(({ member }) => member))].map(peerIdOf) }
    expelledIds.set(gate, known)
  }
  return known.ids
}
