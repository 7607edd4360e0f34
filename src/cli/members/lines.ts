// Membership as drs status and drs peers print it.
import { counted } from '../output.js'
import { timeText } from '../records.js'
import type { MembershipReply, PeerReply } from '../../http/admin-types.js'

export function standingOf ({ state, expires }: NonNullable<PeerReply['membership']>): string {
  if (state === 'stranger') return 'no certificate'
  if (state === 'expelled' || expires == null) return state
  return `${state === 'member' ? 'member until' : 'expired at'} ${timeText(expires)}`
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
