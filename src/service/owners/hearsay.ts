import { NETWORK, SERVICE } from '../../common/defaults.js'
import { nearest } from '../../network/routing/keyspace.js'
import { Chore } from './chore.js'
import { isAsPlanned, nameOfPiece, piecesOf } from './pieces.js'
import type { Canvass } from './canvass.js'
import type { ChoreParts, Task } from './chore.js'
import type { Piece } from './pieces.js'

interface Parts extends ChoreParts {
  canvass: Canvass
}

const ASKED_AT_ONCE = 16

/**
 * While a zone waits for servers that are long away, it asks the neighbours in turn whether those have been forgotten.
 * The server that an operator tells passes the word on only once, and may be cut off, stopped or no member just then.
 */
export class Hearsay extends Chore {
  private asked = 0

  constructor (private readonly parts: Parts) {
    super(parts)
  }

  protected find (): Task[] {
    return piecesOf(this.parts).filter(piece => this.isHeldUp(piece)).map(({ zone, seat, planned }) => {
      // A zone that still has a majority replaces its missing owners well within the delay.
      return { zone, seat, planned, name: nameOfPiece({ zone, seat }), delayMs: SERVICE.maxChoreRetryMs, isStuck: true }
    })
  }

  protected async work (): Promise<void> {
    const { book, canvass } = this.parts
    const neighbours = nearest(book.self, book.up.filter(peer => peer !== book.self), NETWORK.maxNeighbours)
    if (this.asked >= neighbours.length) this.asked = 0
    const next = neighbours.slice(this.asked, this.asked + ASKED_AT_ONCE)
    this.asked += next.length
    await canvass.ask(new Map(next.map(peer => [peer, []])))
  }

  private isHeldUp (piece: Piece): boolean {
    const { book, seats } = this.parts
    const { seat, planned } = piece
    if (planned == null || seat.roster == null) return false
    const awaited = seats.isCurrent(seat) ? seat.roster.owners : [...seat.roster.owners, ...seat.roster.sources]
    if (!awaited.some(member => book.find(member)?.absence === 'overdue')) return false
    return !isAsPlanned(this.parts, piece) || !seats.isCurrent(seat)
  }
}
