import { systemClock } from '../../common/clock.js'
import { DEFAULT_TIMEOUT_MS, DISCOVERY } from '../../common/defaults.js'
import { DrsError, hasCode, messageOf } from '../../common/errors.js'
import { withTimeout } from '../../common/tasks.js'
import { connect } from '../connect.js'
import type { NodeStanding, WritableStore } from '../../discovery/interface.js'
import type { AdminClient } from '../../http/admin-client.js'
import type { DeleteOptions, OperationOptions, PublishOptions } from '../../service/interface.js'

// Lets the daemon report its own deadline, whose error says more.
const GRACE_MS = 1_000

/** Writes through a daemon, with one of its keys. It finds the daemon anew each time, since it may restart. */
export class DaemonStore implements WritableStore {
  constructor (private readonly directory: string, private readonly signer?: { name: string, peerId: string }) {}

  async publish (key: string, value: unknown, options: PublishOptions): Promise<{ version: number }> {
    const { id, grant, ttlMs, expiresInMs, timeoutMs } = options
    const request = { key, value, id, grant, ttlMs, expiresInMs, timeoutMs, signer: this.signer?.name }
    return this.call(options, async client => client.publish(request))
  }

  async delete (key: string, options: DeleteOptions): Promise<unknown> {
    const { id, version, grant, timeoutMs } = options
    const request = { key, id, version, grant, timeoutMs, signer: this.signer?.name }
    return this.call(options, async client => client.delete(request))
  }

  /** A named key may be another than the one that the daemon's certificate is for. */
  async status (): Promise<NodeStanding> {
    const deadline = { timeoutMs: DISCOVERY.leastWriteMs }
    const { peerId, membership } = await this.call(deadline, async client => client.status())
    return this.signer == null || this.signer.peerId === peerId ? { peerId, membership } : { peerId }
  }

  private async call<T> (options: OperationOptions, work: (client: AdminClient) => Promise<T>): Promise<T> {
    const { signal, timeoutMs = DEFAULT_TIMEOUT_MS } = options
    try {
      return await withTimeout(systemClock, timeoutMs + GRACE_MS, signal, async deadline => {
        return work(await connect(this.directory, deadline))
      })
    } catch (error) {
      // Unlike a node in the same process, a daemon that is stopping may be back in a moment.
      throw hasCode(error, 'ERR_NOT_STARTED') ? new DrsError('ERR_CONNECTION', messageOf(error)) : error
    }
  }
}
