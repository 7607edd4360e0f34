// Membership as drs status and drs peers print it.
import { describeStanding } from '../../http/standing.js'
import { counted } from '../output.js'
import { timeText } from '../records.js'
import type { MembershipReply, PeerReply } from '../../http/admin-types.js'

export function standingOf (standing: NonNullable<PeerReply['membership']>): string {
  return describeStanding(standing, timeText)
}

/** For `fieldLines`. */
export function membershipFields (membership?: MembershipReply): Record<string, string | string[] | undefined> {
  if (membership == null) return {}
  const { authorities, certificate, expelled, membersOnly, state } = membership
  const isAmbiguous = authorities.length > 1 && certificate != null && state !== 'expelled'
  const signer = isAmbiguous ? `, by ${certificate.authority}` : ''
  return {
    authority: authorities,
    membership: standingOf({ state, expires: certificate?.expires }) + signer,
    clients: membersOnly ? 'members only' : undefined,
    expelled: expelled.length === 0 ? undefined : `${counted(expelled.length, 'peer')}; see drs peers`
  }
}
