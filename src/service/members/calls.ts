// The calls about members.
import { NETWORK } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { isMap } from '../../common/is-map.js'
import { sha256Hex, toHex } from '../../common/platform.js'
import { unlessAborted } from '../../common/tasks.js'
import { pointOf } from '../../network/peers/peer-book.js'
import { nearest } from '../../network/routing/keyspace.js'
import { majorityOf } from '../../network/routing/majority.js'
import { checkCertificate, readCertificate } from '../../record/certificate.js'
import { createExpulsion, foreignExpulsionError, readExpulsion } from '../../record/expulsion.js'
import { peerMultihash } from '../../record/key.js'
import { kindOfStatement } from '../../record/statement.js'
import type { Adoption } from './adoption.js'
import type { MemberFile } from './member-file.js'
import type { Peer } from '../../network/peers/peer-book.js'
import type { Bundle } from '../../record/blocks.js'
import type { ImportOutcome } from '../interface.js'
import type { Uses } from '../shared.js'
import type { PeerId, PrivateKey } from '@libp2p/interface'

interface Parts extends Uses<'book' | 'clock' | 'gate' | 'attendance' | 'notices' | 'pings' | 'role'> {
  adoption: Adoption
  memberFile: MemberFile
}

interface Expelling {
  signer: PrivateKey
  records?: boolean
  signal: AbortSignal
}

export async function expel (parts: Parts, peer: PeerId | string | Bundle, options: Expelling): Promise<void> {
  const { signer, records, signal } = options
  const isSigned = isMap(peer) && 'blocks' in peer
  if (isSigned && records != null) {
    throw new DrsError('ERR_INVALID_ARGUMENT', 'A signed expulsion already says whether records go; leave out records')
  }
  const toSign = { member: peer as PeerId, records: records ?? false }
  await publishExpulsion(parts, isSigned ? peer as Bundle : await createExpulsion(signer, toSign), signal)
}

/** Resolves with whether it was news. */
export async function certify (parts: Parts, certificate: Bundle): Promise<boolean> {
  const { adoption, book, gate, memberFile, pings, role } = parts
  checkHasAuthority(parts)
  if (gate.statusOf(book.self) === 'expelled') {
    throw new DrsError('ERR_INVALID_CERTIFICATE', 'This node has been expelled, so no certificate admits it again')
  }
  const before = gate.credentials.all
  await gate.credentials.renew(certificate)
  if (memberFile.admitVeterans()) adoption.start()
  await memberFile.save()
  if (gate.credentials.all.every(one => before.includes(one))) return false
  // A closed network will have hung up on a node whose certificate had ended.
  const shutOut = [...book.all()].filter(({ isClosed }) => isClosed).slice(0, NETWORK.rememberedPeers)
  const veterans = book.known.filter(({ position, state }) => state !== 'up' && gate.veterans.has(position))
  await Promise.all([pings.tellConnected(), ...[...shutOut, ...veterans].map(async peer => pings.send(peer))])
  await role.settle()
  return true
}

/** Undefined for a bundle that is neither a certificate nor an expulsion. */
export function importStatement (
  parts: Parts,
  bundle: Bundle,
  signal: AbortSignal
): Promise<ImportOutcome> | undefined {
  const kind = kindOfStatement(bundle)
  if (kind == null) return undefined
  const taking = kind === 'certificate' ? certify(parts, bundle) : publishExpulsion(parts, bundle, signal)
  return taking.then(isNews => isNews ? 'stored' : 'unchanged')
}

export async function isMember (parts: Parts, peer: PeerId | string, certificate?: Bundle): Promise<boolean> {
  const { clock, gate } = parts
  checkHasAuthority(parts)
  const multihash = peerMultihash(peer)
  const point = pointOf({ position: sha256Hex(multihash) })
  let until = 0
  try {
    const read = certificate == null ? undefined : readCertificate(certificate)
    if (read != null) await checkCertificate(read, toHex(multihash), gate.init)
    until = read?.until ?? 0
  } catch {
    // It proves nothing.
  }
  const status = gate.statusOf(point)
  return status === 'member' || (status !== 'expelled' && clock.now() < until)
}

/** Resolves with whether it was news here. */
async function publishExpulsion (parts: Parts, bundle: Bundle, signal: AbortSignal): Promise<boolean> {
  const { book, gate, attendance } = parts
  checkHasAuthority(parts)
  if (kindOfStatement(bundle) === 'certificate') {
    throw new DrsError('ERR_INVALID_ARGUMENT', "This is a certificate; give its member's peer ID, or an expulsion")
  }
  const expulsion = readExpulsion(bundle)
  if (!gate.init.authorities.has(expulsion.authority)) throw foreignExpulsionError(expulsion)
  await unlessAborted(attendance.joining ?? (attendance.isCutOff ? attendance.reconnect() : Promise.resolve()), signal)
  const isNews = await gate.expulsions.take(expulsion)
  await gate.expulsions.saved()
  if (book.othersUp === 0 && !attendance.hasPeers) return isNews
  if (await unlessAborted(tellNearest(parts), signal)) return isNews
  const fault = 'Too few members have confirmed the expulsion'
  throw new DrsError('ERR_QUORUM', `${fault}; this node keeps it, and passes it on when they answer`)
}

/** Resolves with whether most of the nearest members that answer have every expulsion on disk. */
async function tellNearest ({ book, gate, notices, pings }: Parts): Promise<boolean> {
  const nearby = nearest(book.self, book.candidates.filter(peer => peer !== book.self), NETWORK.bucketSize)
  const { promise: isEnough, resolve } = Promise.withResolvers<void>()
  let confirmations = 0
  // A server without the authority answers too, but keeps nothing.
  const isMember = (peer: Peer): boolean => peer.state === 'up' && gate.statusOf(peer) === 'member'
  const haveEnough = (peers: Peer[]): boolean => confirmations >= majorityOf(peers.slice(0, book.replicas))
  const all = Promise.all(nearby.map(async peer => {
    if (peer.state === 'rumoured') await pings.ping(peer)
    if (isMember(peer) && await notices.tryExchange(peer)) confirmations++
    if (haveEnough(nearby)) resolve()
  }))
  await Promise.race([isEnough, all])
  return haveEnough(nearby.filter(isMember))
}

function checkHasAuthority ({ gate }: Parts): void {
  if (gate.isOn) return
  const fault = 'This node has no authority, and so knows no members'
  throw new DrsError('ERR_UNSUPPORTED', `${fault}; start it with the authority's peer ID`)
}
