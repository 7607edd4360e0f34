/** Names one roster of a zone: the owners that were agreed on for it at some time. */
export interface Stamp {
  /** When its network was founded. */
  origin: number
  /** Higher for each later roster of the zone. */
  term: number
  /** The number of its owners. */
  size: number
}

/** The origin of a server that has only ever been a network of one. */
export const UNFOUNDED = 0

const seniorityOf = ({ origin }: Stamp): number => origin === UNFOUNDED ? -Number.MAX_SAFE_INTEGER : -origin

/** Positive when `a` replaces `b`. When two networks meet, the rosters of the older one stand. */
export function compareStamps (a: Stamp | undefined, b: Stamp | undefined): number {
  if (a == null || b == null) return Number(a != null) - Number(b != null)
  return seniorityOf(a) - seniorityOf(b) || a.term - b.term || a.size - b.size
}
