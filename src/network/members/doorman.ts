import { elapsedMs } from '../../common/clock.js'
import { CONNECTIONS } from '../../common/defaults.js'
import type { Use } from '../peers/usage.js'
import type { Uses } from '../shared.js'

type Parts = Uses<'clock' | 'gate' | 'log' | 'transport' | 'usage'>

/** Closes the connections of peers that are not members: where members need the room, and in a closed network. */
export class Doorman {
  private readonly closing = new Set<Use>()
  private unsubscribe?: () => void

  /** A node that `isDedicated` runs nothing but the store, so no connection can be for anything else. */
  constructor (private readonly parts: Parts, private readonly isDedicated: boolean) {}

  start (): void {
    this.unsubscribe = this.parts.transport.subscribe({ onConnected: () => this.keepRoom() })
  }

  stop (): void {
    this.unsubscribe?.()
  }

  /** One round of upkeep. */
  run (): void {
    const { clock, gate } = this.parts
    this.keepRoom()
    if (!gate.init.isClosed) return
    for (const use of this.outsiders()) {
      // One that has asked anything has had its refusal by now.
      const graceMs = use.caller == null ? CONNECTIONS.firstUseMs : CONNECTIONS.minIdleMs
      const isForStore = this.isDedicated || use.caller != null
      if (isForStore && elapsedMs(clock, use.connectedAt) >= graceMs) void this.close(use)
    }
  }

  /** However busy they are. The oldest go first, since a newcomer may be a member that has yet to say so. */
  private keepRoom (): void {
    const { transport } = this.parts
    const most = Math.floor(transport.connectionLimit() * CONNECTIONS.strangersShare)
    const excess = transport.connectionCount() - this.closing.size - most
    if (excess > 0) void this.closeOldest(excess)
  }

  private async closeOldest (count: number): Promise<void> {
    let left = count
    for (const use of this.outsiders().slice(0, -1)) {
      if (left > 0 && await this.close(use)) left--
    }
  }

  private outsiders (): Use[] {
    const { gate, usage } = this.parts
    return usage.oldestFirst().filter(use => !gate.admits(use.peer) && !this.closing.has(use))
  }

  /** Resolves, before the connection has closed, with whether it will. A relay, for one, is tagged. */
  private async close (use: Use): Promise<boolean> {
    const { gate, log, transport } = this.parts
    if (this.closing.has(use)) return false
    this.closing.add(use)
    const isSpared = await transport.isTagged(use.peer.id).catch(() => false) || gate.admits(use.peer)
    const closed = isSpared ? Promise.resolve() : transport.disconnect(use.peer.id)
    void closed
      .catch(error => log('could not close the connection to %p - %e', use.peer.id, error))
      .finally(() => this.closing.delete(use))
    return !isSpared
  }
}
