import { randomIndex, systemRandomness } from '../../common/random.js'
import type { PeerInfo } from '@libp2p/interface'

const addressesIn = ({ multiaddrs }: PeerInfo): string => multiaddrs.join()

/** A topic's peers, and at most `size` of them that are chosen at random to be told to the app. */
export class Sample {
  private readonly chosen = new Map<string, PeerInfo>()
  private readonly spare = new Map<string, PeerInfo>()
  /** Those of the chosen whose addresses have changed since they were told. */
  private readonly moved = new Set<string>()

  constructor (private readonly size: number) {}

  get population (): number {
    return this.chosen.size + this.spare.size
  }

  get told (): PeerInfo[] {
    return [...this.chosen.values()]
  }

  get hasNews (): boolean {
    return this.moved.size > 0 || (this.chosen.size < this.size && this.spare.size > 0)
  }

  set (peer: PeerInfo): void {
    const name = peer.id.toString()
    const told = this.chosen.get(name)
    if (told != null && addressesIn(told) !== addressesIn(peer)) this.moved.add(name)
    const place = told == null ? this.spare : this.chosen
    place.set(name, peer)
  }

  delete (name: string): void {
    for (const place of [this.chosen, this.spare, this.moved]) place.delete(name)
  }

  /** After a fresh read, which found only these. */
  retain (names: Set<string>): void {
    for (const name of [...this.chosen.keys(), ...this.spare.keys()]) {
      if (!names.has(name)) this.delete(name)
    }
  }

  forgetSpares (): void {
    this.spare.clear()
  }

  /** The next peer to tell of. Call it only while `hasNews`. */
  take (): PeerInfo {
    const [moved] = this.moved
    if (moved != null) {
      this.moved.delete(moved)
      return this.chosen.get(moved) as PeerInfo
    }
    const spares = [...this.spare.keys()]
    const name = spares[randomIndex(systemRandomness, spares)]
    const peer = this.spare.get(name) as PeerInfo
    this.spare.delete(name)
    this.chosen.set(name, peer)
    return peer
  }
}
