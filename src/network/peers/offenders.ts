import { cacheOf } from '../../common/cache.js'
import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { OnceAcceptedError, hasCode, isForgery } from '../../common/errors.js'
import { Refusal } from '../wire/message.js'
import type { PeerBook, PeerName } from './peer-book.js'
import type { Clock } from '../../common/clock.js'
import type { Limits } from '../../common/limits.js'
import type { Point } from '../routing/keyspace.js'
import type { Logger } from '@libp2p/interface'

interface Parts {
  book: PeerBook
  clock: Clock
  limits: Limits
  log: Logger
}

interface Count {
  offences: number
  at: number
}

function isOffence (error: unknown): boolean {
  if (error instanceof Refusal || error instanceof OnceAcceptedError) return false
  return isForgery(error) || hasCode(error, 'ERR_PROTOCOL')
}

/** Counts invalid data by peer. A count lapses, and with it a ban, `banMs` after the last offence. */
export class Offenders {
  private readonly counts = cacheOf<string, Count>(NETWORK.rememberedOffenders)
  /** One malformed frame fails every request that is waiting on its stream, and is still only one offence. */
  private readonly counted = new WeakSet<Error>()

  constructor (private readonly parts: Parts, private readonly shutOut: (peer: PeerName) => void) {}

  /** Counts invalid data against a peer, and shuts it out if there has been enough. Any other error is no offence. */
  blame (peer: PeerName, error: unknown): void {
    const { book, clock, log } = this.parts
    if (!isOffence(error) || peer.position === book.self.position) return
    if (this.counted.has(error as Error)) return
    if (hasCode(error, 'ERR_PROTOCOL')) this.counted.add(error as Error)
    log('invalid data from %p - %e', peer.id, error)
    this.counts.set(peer.position, { offences: this.offencesOf(peer) + 1, at: clock.now() })
    if (this.isBanned(peer)) this.shutOut(peer)
  }

  isBanned (peer: Point): boolean {
    const { limits } = this.parts
    return this.offencesOf(peer) >= limits.maxOffences
  }

  private offencesOf ({ position }: Point): number {
    const { clock, limits } = this.parts
    const count = this.counts.get(position)
    return count != null && elapsedMs(clock, count.at) < limits.banMs ? count.offences : 0
  }
}
