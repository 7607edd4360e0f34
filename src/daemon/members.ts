// The daemon's settings about members, as the library's options.
import { existsSync } from 'node:fs'
import { DrsError } from '../common/errors.js'
import { quotePath, usageError } from '../files/errors.js'
import { identityPath } from '../node/directory/identity.js'
import { readCertificateFile } from './certificate-file.js'
import type { Config } from './config-schema.js'
import type { Bundle } from '../record/blocks.js'

interface MemberOptions {
  authority?: string[]
  certificate?: Bundle
  membersOnly?: boolean
}

/** Refuses what would leave the node open, or useless, while its operator takes it for a member. */
export async function memberOptionsOf (directory: string, config: Config): Promise<MemberOptions> {
  const { authority, certificate: path, membersOnly } = config
  if (authority == null) {
    if (path == null && !membersOnly) return {}
    const given = path == null ? '--members-only' : '--certificate'
    throw usageError(`${given} means nothing without an authority; add --authority with the authority's peer ID`)
  }
  if (path == null) return { authority, membersOnly }
  const certificate = await readCertificateFile(path)
  // The start would make an identity, which no certificate can name yet.
  if (!existsSync(identityPath(directory))) {
    const fault = `${quotePath(path)} is for another node, since ${quotePath(directory)} has no identity yet`
    const remedy = "give that node's --dir, or run drs key id here and have that peer ID admitted"
    throw new DrsError('ERR_INVALID_CERTIFICATE', `${fault}; ${remedy}`)
  }
  return { authority, certificate, membersOnly }
}
