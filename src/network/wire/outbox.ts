import { NETWORK } from '../../common/defaults.js'
import { defer } from '../../common/platform.js'

/**
 * Sends a node's requests to all peers at the same moment, once a turn of the event loop has brought no more.
 * A frame costs far more than a message, and operations that start a turn apart would otherwise never share one.
 */
export class Outbox {
  private flushes: Array<() => void> = []
  private seen = 0
  private turns = 0

  readonly schedule = (flush: () => void): void => {
    if (this.flushes.push(flush) === 1) defer(this.onTurn)
  }

  private readonly onTurn = (): void => {
    const { flushes } = this
    if (flushes.length > this.seen && ++this.turns <= NETWORK.maxGatheringTurns) {
      this.seen = flushes.length
      return defer(this.onTurn)
    }
    this.flushes = []
    this.seen = this.turns = 0
    for (const flush of flushes) flush()
  }
}
