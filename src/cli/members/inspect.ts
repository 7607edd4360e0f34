// Judges a certificate or an expulsion by itself. Only a node knows whether its signer is the authority.
import { quote } from '../../common/errors.js'
import { expiredCertificateError, readCertificate } from '../../record/certificate.js'
import { readExpulsion } from '../../record/expulsion.js'
import { peerIdOf } from '../../record/result.js'
import { checkEnvelope } from '../../record/signature.js'
import { kindOfStatement } from '../../record/statement.js'
import { timeText } from '../records.js'
import type { Bundle } from '../../record/blocks.js'

const textOf = (peer: string): string => peerIdOf(peer).toString()

/** Resolves with what it says, or rejects with why it is not valid now. Undefined for any other bundle. */
export function judgeStatement (bundle: Bundle): Promise<string> | undefined {
  const kind = kindOfStatement(bundle)
  if (kind == null) return undefined
  return kind === 'certificate' ? judgeCertificate(bundle) : judgeExpulsion(bundle)
}

async function judgeCertificate (bundle: Bundle): Promise<string> {
  const certificate = readCertificate(bundle)
  const { authority, envelope, member, network, until } = certificate
  await checkEnvelope('certificate', envelope)
  if (until <= Date.now()) throw expiredCertificateError(certificate, Date.now())
  const where = network == null ? 'any network' : `the network ${quote(network)}`
  const admission = `admits ${textOf(member)} until ${timeText(new Date(until).toISOString())}`
  return `a signed certificate that ${admission} to ${where} with the authority ${textOf(authority)}`
}

async function judgeExpulsion (bundle: Bundle): Promise<string> {
  const { authority, envelope, member, withRecords } = readExpulsion(bundle)
  await checkEnvelope('expulsion', envelope)
  const records = withRecords ? 'Its records are withdrawn too' : 'Its records stay'
  return `a signed expulsion of ${textOf(member)} from any network with the authority ${textOf(authority)}. ${records}`
}
