import { NETWORK } from '../../common/defaults.js'
import { withTimeout } from '../../common/tasks.js'
import { across, nearest, sharedBits } from './keyspace.js'
import type { Point } from './keyspace.js'
import type { Peer } from '../peers/peer-book.js'
import type { Pings } from '../peers/pings.js'
import type { Role } from '../peers/role.js'
import type { Uses } from '../shared.js'

interface Parts extends Uses<'book' | 'clock' | 'signal'> {
  pings: Pings
  role: Role
}

// So that one silent peer holds nothing up.
const GUIDES_A_STEP = 2
const MAX_STEPS = 8

/**
 * Finds a client's way to a key by asking servers who is around it. A lookup would dial some twenty peers for that.
 * The answer is no less sure for it, since only the rosters in the replicas' own replies make it so.
 */
export class Guides {
  /** The first questions, while they are under way. A bootstrap address may turn out to lead to no server. */
  private readonly firstQuestions = new Map<Peer, Promise<unknown>>()
  private depth?: number

  constructor (private readonly parts: Parts) {
    const { book, pings } = parts
    pings.listeners.add({ onSurroundings: peer => this.measureAround(peer) })
    book.listeners.add(() => {
      if (book.othersUp === 0) this.depth = undefined
    })
  }

  /**
   * The depth of the subtree that holds a server's nearest peers, by the last server to name its own. Undefined where
   * guides are not used: on a server, and beside a released one, which has no roster to show that the way was right.
   */
  get neighbourhoodBits (): number | undefined {
    const { book, role } = this.parts
    return role.willNotServe && !book.hasReleased ? this.depth : undefined
  }

  /** Resolves when some server has answered all of its first questions. Undefined if none has any open. */
  get orienting (): Promise<unknown> | undefined {
    const ofServers = [...this.firstQuestions].filter(([{ state }]) => state === 'up')
    return ofServers.length === 0 ? undefined : Promise.race(ofServers.map(([, questions]) => questions))
  }

  /** Asks a client's first server about its surroundings and the other half. In a small network that names everyone. */
  orient (peer: Peer): void {
    const { pings, role } = this.parts
    if (!role.willNotServe || this.depth != null || peer.isClosed || this.firstQuestions.has(peer)) return
    const questions = [peer, across(peer, 0)].map(async near => pings.send(peer, near))
    this.firstQuestions.set(peer, Promise.all(questions).finally(() => this.firstQuestions.delete(peer)))
  }

  /** Asks ever nearer servers about the key, until `hasArrived` or until they name none nearer. It never rejects. */
  async approach (target: Point, hasArrived: () => boolean): Promise<void> {
    const { book, clock, pings, signal } = this.parts
    if (this.neighbourhoodBits == null) return
    const asked = new Set<Peer>()
    for (let step = 0; step < MAX_STEPS && !hasArrived() && !signal.aborted; step++) {
      // The first step needs no dial.
      const guides = nearest(target, step === 0 ? book.up : book.candidates, GUIDES_A_STEP)
        .filter(peer => !asked.has(peer))
      if (guides.length === 0) return
      for (const peer of guides) asked.add(peer)
      const askAll = async (): Promise<void> => Promise.any(guides.map(async peer => {
        await pings.send(peer, target)
        if (peer.state !== 'up') throw new Error('The guide is away')
      }))
      await withTimeout(clock, NETWORK.slowAnswerMs, signal, askAll).catch(() => {})
    }
  }

  private measureAround (server: Peer): void {
    const { book, role } = this.parts
    if (!role.willNotServe || server.state !== 'up') return
    const edge = nearest(server, book.candidates, NETWORK.bucketSize + 1).at(NETWORK.bucketSize)
    this.depth = edge == null ? 0 : sharedBits(server, edge)
  }
}
