import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { withTimeout } from '../../common/tasks.js'
import { withoutPeerId } from '../wire/shapes.js'
import type { Pings } from './pings.js'
import type { Uses } from '../shared.js'
import type { Multiaddr } from '@multiformats/multiaddr'

interface Parts extends Uses<'book' | 'clock' | 'signal' | 'transport'> {
  pings: Pings
}

// A look proves nothing if some other handshake fails here meanwhile, so a twin is gone only after this many.
const FRUITLESS_LOOKS = 3

/**
 * Finds another running node that has this node's identity, as one made from an image of its disk does. A peer's
 * word only says where to look. The proof is a handshake.
 */
export class Twin {
  /** Where the twin answers, for as long as it does. */
  address?: Multiaddr
  private lookedAt = -Infinity
  private misses = 0

  constructor (private readonly parts: Parts, private readonly onChange: () => void) {
    parts.pings.listeners.add({
      onAnswer: (_peer, { formerly }) => {
        if (formerly != null && this.isRested) void this.lookAt(formerly)
      }
    })
  }

  /** Never rejects. */
  async lookAt (addresses: Multiaddr[]): Promise<void> {
    const { clock, transport } = this.parts
    const own = transport.ownAddresses().map(withoutPeerId)
    const foreign = addresses.map(withoutPeerId).filter(address => !own.some(mine => mine.equals(address)))
    if (this.address != null || foreign.length === 0) return
    this.lookedAt = clock.now()
    await Promise.all(foreign.map(async address => {
      if (await this.answersAt(address)) this.note(address)
    }))
  }

  /** One round of upkeep. */
  lookAgain (): void {
    const { address } = this
    if (address == null || !this.isRested) return
    this.lookedAt = this.parts.clock.now()
    void this.answersAt(address).then(isThere => {
      this.misses = isThere ? 0 : this.misses + 1
      if (this.misses >= FRUITLESS_LOOKS) this.note(undefined)
    })
  }

  private get isRested (): boolean {
    return elapsedMs(this.parts.clock, this.lookedAt) >= NETWORK.bootstrapIntervalMs / 2
  }

  private async answersAt (address: Multiaddr): Promise<boolean> {
    const { clock, signal: stopped, transport } = this.parts
    const look = async (signal: AbortSignal): Promise<boolean> => transport.meetsTwin(address, signal)
    return withTimeout(clock, NETWORK.dialTimeoutMs, stopped, look).catch(() => false)
  }

  private note (address: Multiaddr | undefined): void {
    this.address = address
    this.misses = 0
    if (!this.parts.signal.aborted) this.onChange()
  }
}
