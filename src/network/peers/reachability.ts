import { elapsedMs } from '../../common/clock.js'
import { NETWORK } from '../../common/defaults.js'
import { DrsError } from '../../common/errors.js'
import { withTimeout } from '../../common/tasks.js'
import { TokenBucket } from '../../common/token-bucket.js'
import { addressesOf } from '../wire/channels.js'
import { decodeAddresses, encodeAddresses } from './contacts.js'
import type { Channels } from '../wire/channels.js'
import type { NetworkContext } from '../context.js'
import type { Message } from '../wire/message.js'
import type { Caller } from '../wire/responder.js'

const WITNESSES = 3

/** Has peers dial this node back, since one that cannot be dialled must not count as a replica. */
export class Reachability {
  verdict: 'unknown' | 'reachable' | 'unreachable' = 'unknown'
  private checkedAt = -Infinity
  private failures = 0
  private readonly dialBacks = new TokenBucket(NETWORK.dialBacksPerSecond, 2 * NETWORK.dialBacksPerSecond)

  constructor (private readonly context: NetworkContext, private readonly channels: Channels) {}

  /** Does nothing once the node has been reached, or if it has asked lately. */
  async check (): Promise<void> {
    const { book, clock } = this.context
    const witnesses = book.up.filter(peer => peer !== book.self)
    // A dial also fails when the machine is busy, as it is when a fleet starts, so the first retries come soon.
    const waitMs = Math.min(NETWORK.minRetryMs * 2 ** this.failures, NETWORK.dialBackIntervalMs)
    if (this.verdict === 'reachable' || witnesses.length === 0 || elapsedMs(clock, this.checkedAt) < waitMs) return
    this.failures++
    for (let asked = 0; asked < WITNESSES && witnesses.length > 0; asked++) {
      const [witness] = witnesses.splice(Math.floor(Math.random() * witnesses.length), 1)
      const reply = await this.channels.request(witness, { op: 'reach', addresses: encodeAddresses(book.self.addresses) }).catch(() => undefined)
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

  async answer (request: Message, { peer: { id } }: Caller): Promise<Message> {
    const { clock, components, signal: stopped } = this.context
    const addresses = addressesOf(id, decodeAddresses(request.addresses))
    if (this.dialBacks.waitMs(clock.now()) > 0) throw new DrsError('ERR_BUSY', 'Too many peers are asking to be dialled back; ask again later')
    this.dialBacks.take()
    try {
      const connection = await withTimeout(clock, NETWORK.dialBackTimeoutMs, stopped, async signal => components.connectionManager.openConnection(addresses, { signal, force: true }))
      if (!connection.remotePeer.equals(id)) return { reached: false }
      if (components.connectionManager.getConnections(id).length > 1) connection.close().catch(error => connection.abort(error))
      return { reached: true }
    } catch {
      return { reached: false }
    }
  }
}
