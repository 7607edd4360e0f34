import { MEMBERS } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { checkFlags } from '../../common/options.js'
import { toHex } from '../../common/platform.js'
import { peerMultihash } from '../../record/key.js'
import type { GateInit } from '../../network/members/gate.js'
import type { DrsInit } from '../interface.js'

const invalid = (message: string): DrsError => new DrsError('ERR_INVALID_ARGUMENT', message)

/** Refuses options that would leave a node open while its operator takes it to be guarded. */
export function membersOf (init: DrsInit, network: string): GateInit {
  checkFlags(init, 'membersOnly')
  const { authority, certificate, membersOnly } = init
  const authorities = new Set([authority ?? []].flat().map(peer => toHex(peerMultihash(peer))))
  if (authorities.size > MEMBERS.maxAuthorities || (authority != null && authorities.size === 0)) {
    throw invalid(`Give 1 to ${MEMBERS.maxAuthorities} peer IDs as the authority`)
  }
  if (authority == null && (certificate != null || membersOnly === true)) {
    const given = certificate == null ? 'membersOnly' : 'A certificate'
    throw invalid(`${given} means nothing without an authority; give the authority's peer ID too`)
  }
  return { authorities, network, isClosed: membersOnly === true }
}
