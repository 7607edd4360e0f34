// Reading what the command and the HTTP routes answer.

export function parseLines<Line> (text: string): Line[] {
  return text.split('\n').filter(line => line !== '').map(line => JSON.parse(line))
}

/** In a fixed order, so that two lists of peers can be compared. */
export const idsOf = (peers: Array<{ peerId: string }>): string[] => peers.map(({ peerId }) => peerId).sort()
