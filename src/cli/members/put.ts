// What drs put --bundle does with a certificate or an expulsion.
import { usageError } from '../../files/errors.js'
import { kindOfStatement } from '../../record/statement.js'
import { connect } from '../connect.js'
import { print, printJson } from '../output.js'
import { timeText } from '../records.js'
import type { CertificateReply, ExpulsionReply } from '../../http/admin-types.js'
import type { Bundle } from '../../record/blocks.js'

interface Request {
  directory: string
  json: boolean
  key?: string
  timeoutMs?: number
}

/** Resolves with false for any other bundle, and leaves that to the caller. */
export async function putStatement (bundle: Bundle, { directory, json, key, timeoutMs }: Request): Promise<boolean> {
  const kind = kindOfStatement(bundle)
  if (kind == null) return false
  if (key != null) throw usageError(`This ${kind} is no record, and lies under no key; leave out the key`)
  const client = await connect(directory)
  if (kind === 'expulsion') await printExpulsion(await client.putExpulsion(bundle, { timeoutMs }), json)
  else await printCertificate(await client.putCertificate(bundle, { timeoutMs }), json)
  return true
}

export async function printExpulsion (reply: ExpulsionReply, json: boolean): Promise<void> {
  if (json) return printJson(reply)
  const whom = reply.expelled + (reply.records ? ', with its records' : '')
  await print(reply.changed ? `Expelled ${whom}.` : `Expelled already: ${whom}.`)
}

async function printCertificate (reply: CertificateReply, json: boolean): Promise<void> {
  if (json) return printJson(reply)
  const outcome = reply.changed ? 'Certified' : 'Unchanged, as it has a certificate that lasts at least as long'
  await print(`${outcome}: this node is a member until ${timeText(reply.expires)}.`)
}
