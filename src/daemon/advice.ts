/** For a node that is cut off, in its log and in its status. */
export const GOING_ON_ALONE = 'To go on alone, run drs peers --forget, and give the daemon no bootstrap peers'

/** Where there is an authority, only a member can. */
export function canGoOnAlone ({ membership }: { membership?: { state: string } }): boolean {
  return membership == null || membership.state === 'member'
}
