/** How many of a replica set make a majority. */
export function majorityOf (set: { length: number }): number {
  return Math.floor(set.length / 2) + 1
}

/** Whether `counts` holds for a majority of the set. An empty set has none. */
export function isMajority<Member> (set: Member[], counts: (member: Member) => boolean): boolean {
  let found = 0
  for (const member of set) found += Number(counts(member))
  return found >= majorityOf(set)
}
