import { isAway, isLost, isOverdue } from '../peers/absence.js'
import { isMajority, majorityOf } from './majority.js'
import { UNFOUNDED, compareStamps } from './stamp.js'
import type { Point } from './keyspace.js'
import type { Owners } from './owners.js'
import type { Stamp } from './stamp.js'
import type { Peer, PeerBook } from '../peers/peer-book.js'

/** What a server says of its own place at a key. A released one says none of this. */
export interface Standing {
  /** The roster that it knows for the key. */
  term?: Stamp
  /** It is not current, so it may lack acknowledged writes. */
  behind?: boolean
  /** The rest are given only on request. */
  owners?: Peer[]
  /** Too many of the owners have been away for too long to wait for them. */
  abandoned?: boolean
  /** It has no room to become current. */
  full?: boolean
}

/**
 * How an answer stands. It is `sure` when a majority of the current owners gave it. Otherwise they may give one `soon`,
 * or too many are `silent`, or refuse so that waiting is `futile`, or have been away so long that the zone is
 * `abandoned`.
 */
export type Certainty = 'sure' | 'soon' | 'silent' | 'futile' | 'abandoned'

interface Parts {
  book: PeerBook
  owners: Owners
}

const BEHIND: Standing = { behind: true }

const isSilent = (peer: Peer): boolean => peer.state === 'down' && !peer.isRefusing && !isOverdue(peer)
const isFromRelease = ({ term, behind }: Standing): boolean => term == null && behind !== true

/** The standings in the replies to one fan-out, and what they make of its answer. */
export class Poll {
  /** Stands for the replica set as this node sees it. */
  sum?: number
  /** The caller has had its tally, and waits for no more answers. */
  isDecided = false
  /** Owners that replies have named. They are asked too. */
  readonly named: Set<Peer>
  private readonly standings = new Map<Peer, Standing>()

  constructor (
    private readonly parts: Parts,
    private readonly point: Point,
    readonly asksForOwners: boolean,
    private readonly earlier?: Poll
  ) {
    this.named = new Set(earlier?.named)
  }

  /** A server that is asked twice counts only if it stood the same both times. */
  note (peer: Peer, standing: Standing): void {
    const before = this.standings.get(peer) ?? this.earlier?.standings.get(peer)
    this.standings.set(peer, before == null || isSameStanding(before, standing) ? standing : BEHIND)
    for (const owner of standing.owners ?? []) this.named.add(owner)
  }

  isBehind (peer: Peer): boolean {
    return this.standings.get(peer)?.behind === true
  }

  /** Whether `counts` holds for a majority of the key's current owners. `set` is the nearest that answer. */
  hasMajority (set: Peer[], counts: (peer: Peer) => boolean): boolean {
    const isCurrent = (peer: Peer): boolean => {
      const standing = this.standings.get(peer)
      return standing != null && standing.behind !== true && counts(peer)
    }
    const owners = this.ownersIfMixed()
    if (owners != null) return isMajority(owners, isCurrent)

    const newest = this.newestTerm()
    if (newest != null && this.hasQuorum(newest, isCurrent)) return true
    // One server's word that there is a newer roster does not outweigh most of the nearest.
    return set.some(peer => {
      const term = this.standings.get(peer)?.term
      const stands = (other: Peer): boolean => isCurrent(other) && this.isUnder(term, other)
      return term != null && isMajority(set, stands) && this.hasQuorum(term, isCurrent)
    })
  }

  /** For an answer that is not sure. `hasRefused` tells the peers that answered, but to no use. */
  prospect (set: Peer[], hasRefused: (peer: Peer) => boolean): Exclude<Certainty, 'sure'> {
    const { book } = this.parts
    if (isMajority(set, peer => this.standings.get(peer)?.abandoned === true)) return 'abandoned'
    const elders = this.eldersIfReplaced()
    if (elders.length > 0) return elders.every(isOverdue) ? 'abandoned' : elders.some(isSilent) ? 'silent' : 'futile'
    const owners = this.likeliestOwners()
    const isOfNoUse = (peer: Peer): boolean => hasRefused(peer) || this.standings.get(peer)?.full === true
    const isHere = (peer: Peer): boolean => (peer === book.self || !isAway(peer)) && !isOfNoUse(peer)
    // Nobody waits for an owner that is lost, so the survivors are about to make a new roster.
    const isStartingAfresh = owners.some(isLost) && owners.every(peer => isHere(peer) || isLost(peer))
    if (book.othersUp > 0 && (isMajority(owners, isHere) || isStartingAfresh)) return 'soon'
    return owners.some(isSilent) && isMajority(owners, peer => isHere(peer) || isSilent(peer)) ? 'silent' : 'futile'
  }

  /**
   * The servers of the network that this client knows, if all are away and only a network of one has answered. That
   * server cannot know of them, so no new roster is on its way.
   */
  private eldersIfReplaced (): Peer[] {
    const { book } = this.parts
    const others = [...this.standings].filter(([peer]) => peer !== book.self)
    const isNetworkOfOne = others.length > 0 && others.every(([, { term }]) => term?.origin === UNFOUNDED)
    if (book.isServer || !isNetworkOfOne) return []
    const elders = book.known.filter(peer => peer.origin !== UNFOUNDED && !isLost(peer))
    return elders.every(isAway) ? elders : []
  }

  /** A released server is on no roster. Beside one, the majority is counted among the owners by this node's book. */
  private ownersIfMixed (): Peer[] | undefined {
    const { book, owners } = this.parts
    const isReleased = (peer: Peer): boolean => {
      const standing = this.standings.get(peer)
      return standing == null ? peer.isReleased : isFromRelease(standing)
    }
    if (!book.hasReleased && ![...this.standings.values()].some(isFromRelease)) return undefined
    const planned = owners.of(this.point)
    return planned.some(isReleased) ? planned : undefined
  }

  private hasQuorum (term: Stamp, isCurrent: (peer: Peer) => boolean): boolean {
    // A server that lost its disk and takes itself for a new network must not pass for the old one.
    if (term.origin === UNFOUNDED && this.parts.book.origin !== UNFOUNDED) return false
    let count = 0
    for (const peer of this.standings.keys()) count += Number(this.isUnder(term, peer) && isCurrent(peer))
    return count >= majorityOf({ length: term.size })
  }

  private isUnder (term: Stamp | undefined, peer: Peer): boolean {
    return compareStamps(term, this.standings.get(peer)?.term) === 0
  }

  private newestTerm (): Stamp | undefined {
    let newest: Stamp | undefined
    for (const { term } of this.standings.values()) {
      if (compareStamps(term, newest) > 0) newest = term
    }
    return newest
  }

  private likeliestOwners (): Peer[] {
    const namings = [...this.standings.values()].filter(({ owners }) => owners != null)
    const [newest] = namings.sort((a, b) => compareStamps(b.term, a.term))
    return this.ownersIfMixed() ?? newest?.owners ?? this.parts.owners.of(this.point)
  }
}

export function isSameStanding (a: Standing, b: Standing): boolean {
  return (a.behind === true) === (b.behind === true) && compareStamps(a.term, b.term) === 0
}
