// Where keys belong, worked out with none of the package's keyspace code.
import { createHash } from 'node:crypto'
import { peerIdFromString } from '@libp2p/peer-id'

const sha256 = (data: Uint8Array | string): Buffer => createHash('sha256').update(data).digest()
export const positionOf = (bytes: Uint8Array): bigint => BigInt(`0x${sha256(bytes).toString('hex')}`)
const positions = new Map<string, bigint>()

/** Of a text key, as 64 hex digits. */
export function positionOfKey (key: string): string {
  return sha256(Buffer.concat([Uint8Array.of(0x12, 32), sha256(key)])).toString('hex')
}

/** The peers, nearest to a text key first. */
export function nearestFirst<Peer extends { peerId: { toString(): string } }> (key: string, peers: Peer[]): Peer[] {
  const target = BigInt(`0x${positionOfKey(key)}`)
  const distance = ({ peerId }: Peer): bigint => {
    const name = peerId.toString()
    if (!positions.has(name)) positions.set(name, positionOf(peerIdFromString(name).toMultihash().bytes))
    return positions.get(name) as bigint ^ target
  }
  return [...peers].sort((a, b) => distance(a) < distance(b) ? -1 : 1)
}
