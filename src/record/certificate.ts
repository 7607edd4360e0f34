import { formatTime, systemClock } from '../common/clock.js'
import { MEMBERS } from '../common/defaults.js'
import { DrsError, quote } from '../common/errors.js'
import { checkNetworkName, checkOptions } from '../common/options.js'
import { fromHex, toHex } from '../common/platform.js'
import { expectFields, invalidRecord } from './blocks.js'
import { base58, isPeerMultihash, peerMultihash } from './key.js'
import { endOf, isTime } from './life.js'
import { checkEnvelope } from './signature.js'
import { readStatement, signStatement } from './statement.js'
import type { Bundle } from './blocks.js'
import type { Packed } from './bundle.js'
import type { LifeOptions } from './life.js'
import type { Envelope } from './signature.js'
import type { Clock } from '../common/clock.js'
import type { PeerId, PrivateKey } from '@libp2p/interface'

/** `stranger`: it has shown no certificate of this network. */
export type MemberState = 'member' | 'expired' | 'expelled' | 'stranger'

/** Without `expires` or `expiresInMs`, it lasts a year. */
export interface CertificateOptions extends LifeOptions {
  /** The node that it admits. */
  member: PeerId | string
  /** Limits it to the network of that name. By default it holds in each network that trusts its signer. */
  network?: string
  clock?: Clock
}

/** Peers go by their multihash, in hex. */
export interface Certificate {
  authority: string
  member: string
  network?: string
  until: number
  envelope: Envelope
  packed: Packed
}

/** What a certificate has to fit. */
export interface Realm {
  authorities: ReadonlySet<string>
  network: string
}

/** Admits a node to the networks that have this key as their authority. */
export function createCertificate (authority: PrivateKey, options: CertificateOptions): Promise<Bundle>
export async function createCertificate (
  authority: PrivateKey,
  options: CertificateOptions,
  ...further: unknown[]
): Promise<Bundle> {
  checkOptions('createCertificate', options, further)
  const { network, clock = systemClock } = options
  const member = peerMultihash(options.member)
  const until = endOf(options, clock.now(), MEMBERS.certificateLifeMs)
  if (until === Infinity) throw new DrsError('ERR_INVALID_ARGUMENT', 'Give the certificate an end, however far off')
  if (network != null) checkNetworkName(network)
  return signStatement('certificate', authority, network == null ? { member, until } : { member, network, until })
}

/** Its signature is left for `checkCertificate`. */
export function readCertificate (given: Bundle | Packed): Certificate {
  const { envelope, fields, packed } = readStatement(given, 'Certificate')
  const { member, network, until } = expectFields(fields, 'the Certificate', ['member', 'until'], ['network'])
  if (!isPeerMultihash(member) || !isTime(until) || (network !== undefined && typeof network !== 'string')) {
    throw invalidRecord("a Certificate holds a peer ID, a time and perhaps a network's name")
  }
  return { authority: envelope.signer, member: toHex(member), network, until, envelope, packed }
}

/** Refuses one that does not admit `member` to the realm. Its end is left to the caller, who has a clock. */
export async function checkCertificate (certificate: Certificate, member: string, realm: Realm): Promise<void> {
  const misfit = misfitOf(certificate, member, realm)
  if (misfit != null) throw new DrsError('ERR_INVALID_CERTIFICATE', misfit)
  await checkEnvelope('certificate', certificate.envelope)
}

export function expiredCertificateError ({ until }: Certificate, now: number): DrsError {
  const fault = `The certificate expired at ${formatTime(until)}, and the clock here says ${formatTime(now)}`
  return new DrsError('ERR_INVALID_CERTIFICATE', `${fault}; ask the authority for a new one`)
}

function misfitOf (certificate: Certificate, member: string, { authorities, network }: Realm): string | undefined {
  const textOf = (peer: string): string => base58(fromHex(peer))
  if (!authorities.has(certificate.authority)) {
    return `The certificate is signed by ${textOf(certificate.authority)}, which is not this node's authority`
  }
  if (certificate.member !== member) {
    return `The certificate is for another node, ${textOf(certificate.member)}; ask for one for ${textOf(member)}`
  }
  if ((certificate.network ?? network) === network) return undefined
  return `The certificate is for the network ${quote(certificate.network ?? '')}, and this one is ${quote(network)}`
}
