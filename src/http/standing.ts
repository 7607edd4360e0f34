import type { PeerReply } from './admin-types.js'

/** A node's membership, as the command and the dashboard word it. Each writes times in its own way. */
export function describeStanding (
  { state, expires }: NonNullable<PeerReply['membership']>,
  formatTime: (time: string) => string
): string {
  if (state === 'stranger') return 'no certificate'
  if (state === 'expelled' || expires == null) return state
  return `${state === 'member' ? 'member until' : 'expired'} ${formatTime(expires)}`
}
