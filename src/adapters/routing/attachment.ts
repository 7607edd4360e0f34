import { setMaxListeners } from '@libp2p/interface'
import { ROUTING } from '../../common/defaults.js'
import { DrsError, hasCode, messageOf, quote } from '../../common/errors.js'
import { unlessAborted } from '../../common/tasks.js'
import { mayPass } from '../../common/trouble.js'
import { warnOnce } from '../../common/warn.js'
import type { App } from '../../network/libp2p/app.js'
import type { Drs } from '../../service/interface.js'
import type { Hooks } from '../../service/hooks.js'

/** What `drsDiscovery` and `drsRouting` both take. */
export interface AttachmentInit {
  /** The service key of the node's record store. `drs` by default. */
  drs?: string
  /** How long an announcement outlives a peer that has crashed. */
  ttlMs?: number
}

export function checkTtl (ttlMs: unknown): void {
  if (Number.isSafeInteger(ttlMs) && ttlMs as number >= ROUTING.leastTtlMs) return
  const rule = `ttlMs must be a whole number of milliseconds, and at least ${ROUTING.leastTtlMs}`
  throw new DrsError('ERR_INVALID_ARGUMENT', rule)
}

/** A service's hold on the node's store, from a start until that store stops. */
export class Attachment {
  readonly store: Drs
  readonly hooks: Hooks
  /** Aborts as the store begins to stop. */
  readonly signal: AbortSignal
  /** These run after that, while the store can still write. */
  readonly farewells: Array<() => Promise<void>> = []
  private readonly controller = new AbortController()
  private readonly started = Promise.withResolvers<void>()
  private ending?: Promise<void>

  constructor (readonly app: App, serviceKey = 'drs') {
    const service = app.service(serviceKey) as (Drs & { hooks?: Hooks }) | undefined
    if (service?.hooks == null) {
      const fault = `The node has no record store under the service key ${quote(serviceKey)}`
      throw new DrsError('ERR_INVALID_ARGUMENT', `${fault}; add drs() to its services, or give its key as { drs }`)
    }
    this.store = service
    this.hooks = service.hooks
    this.signal = this.controller.signal
    setMaxListeners(Infinity, this.signal)
    this.hooks.beforeStop.add(this.end)
  }

  /** Call once every service of the node has started. */
  begin (): void {
    this.started.resolve()
  }

  /** Resolves once the node has joined its network. */
  async ready (): Promise<void> {
    await unlessAborted(this.started.promise, this.signal)
    await this.store.ready({ signal: this.signal })
  }

  readonly end = async (): Promise<void> => {
    this.controller.abort(new DrsError('ERR_NOT_STARTED', 'The node is stopping'))
    this.ending ??= Promise.all(this.farewells.map(async farewell => farewell().catch(this.onError))).then(() => {
      this.hooks.beforeStop.delete(this.end)
    })
    return this.ending
  }

  /** For work in the background. libp2p's log is off by default, so what will not pass by itself is a warning too. */
  readonly onError = (error: unknown): void => {
    this.app.log.error('background work failed - %e', error)
    if (mayPass(error) || hasCode(error, 'ERR_NOT_STARTED') || this.signal.aborted) return
    warnOnce(`Announcing or finding peers failed: ${messageOf(error)}`)
  }
}
