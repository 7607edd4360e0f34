import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { randomIndex } from '../../common/random.js'
import { withTimeout } from '../../common/tasks.js'
import { TokenBucket } from '../../common/token-bucket.js'
import { writeRequest } from '../wire/requests.js'
import type { PeerName } from './peer-book.js'
import type { Uses } from '../shared.js'
import type { Channels } from '../wire/channels.js'
import type { ReplyOf, RequestOf } from '../wire/requests.js'

interface Parts extends Uses<'book' | 'clock' | 'random' | 'signal' | 'transport'> {
  channels: Channels
}

const WITNESSES = 3

/** Has peers dial this node back, since one that cannot be dialled must not count as a replica. */
export class Reachability {
  verdict: 'unknown' | 'reachable' | 'unreachable' = 'unknown'
  private checkedAt = -Infinity
  private failures = 0
  private readonly dialBacks = new TokenBucket(NETWORK.dialBacksPerSecond, 2 * NETWORK.dialBacksPerSecond)

  constructor (private readonly parts: Parts) {}

  /** Does nothing once the node has been reached, or if it has asked lately. */
  async check (): Promise<void> {
    const { book, channels, clock, random } = this.parts
    // A dial also fails when the machine is busy, as it is when a fleet starts, so the first retries come soon.
    const waitMs = Math.min(NETWORK.minRetryMs * 2 ** this.failures, NETWORK.dialBackIntervalMs)
    if (this.verdict === 'reachable' || book.othersUp === 0 || elapsedMs(clock, this.checkedAt) < waitMs) return
    this.failures++
    const witnesses = book.up.filter(peer => peer !== book.self)
    for (let asked = 0; asked < WITNESSES && witnesses.length > 0; asked++) {
      const [witness] = witnesses.splice(randomIndex(random, witnesses), 1)
      const request = writeRequest('reach', { addresses: book.self.addresses })
      const reply = await channels.request(witness, request).catch(() => undefined)
      this.checkedAt = clock.now()
      if (reply == null) continue
      this.verdict = reply.reached === true ? 'reachable' : 'unreachable'
      if (reply.reached === true) return
    }
  }

  /** New addresses may work where the old ones did not. */
  recheck (): void {
    this.failures = 0
  }

  async answer ({ addresses }: RequestOf<'reach'>, { id }: PeerName): Promise<ReplyOf<'reach'>> {
    const { channels, clock, signal: stopped, transport } = this.parts
    if (!this.dialBacks.tryTake(clock.now())) {
      throw new DrsError('ERR_BUSY', 'Too many peers are asking to be dialled back; ask again later')
    }
    const dial = async (signal: AbortSignal): Promise<boolean> => transport.dialBack(id, addresses, signal)
    const timeoutMs = NETWORK.dialBackTimeoutMs * channels.strain.stretch
    return { reached: await withTimeout(clock, timeoutMs, stopped, dial).catch(() => false) }
  }
}
