// A key is a hash, so keys cannot be listed. Each registrar therefore also enters its service's name under one key.
import { DISCOVERY } from '../common/defaults.js'
import { DrsError, hasCode, messageOf } from '../common/errors.js'
import { Routine } from '../common/tasks.js'
import { mayPass } from '../common/trouble.js'
import { keysOfNames } from './keys.js'
import type { RegisterOptions, WritableStore } from './interface.js'
import type { Clock } from '../common/clock.js'

interface Terms extends Pick<RegisterOptions, 'grant' | 'owner' | 'signer'> {
  clock: Clock
  onError(error: Error): void
}

interface Announcement {
  firstTry: Promise<void>
  end(): void
}

/** By store, and then by owner and name. One process may register many instances of a service. */
const entries = new WeakMap<WritableStore, Map<string, NameEntry>>()

/** Keeps the name entered until `end` is called. It then lapses, and meanwhile a name with no instances is hidden. */
export function announceName (store: WritableStore, name: string, terms: Terms): Announcement {
  const byPath = entries.get(store) ?? new Map<string, NameEntry>()
  entries.set(store, byPath)
  const path = `${keysOfNames(terms.owner)[0]}/${name}`
  const entry = byPath.get(path) ?? new NameEntry(store, name, terms)
  byPath.set(path, entry)
  entry.users.add(terms)
  const end = (): void => {
    if (!entry.users.delete(terms) || entry.users.size > 0) return
    byPath.delete(path)
    entry.stop()
  }
  return { firstTry: entry.firstTry, end }
}

class NameEntry {
  readonly users = new Set<Terms>()
  readonly firstTry: Promise<void>
  private readonly controller = new AbortController()
  private readonly renewing: Routine

  constructor (private readonly store: WritableStore, private readonly name: string, first: Terms) {
    this.users.add(first)
    const onError = (error: unknown): void => this.onFailure(error)
    this.renewing = new Routine(first.clock, DISCOVERY.nameRenewalMs, async () => this.write(), onError)
    this.renewing.start()
    this.firstTry = this.write().catch(onError)
  }

  stop (): void {
    this.controller.abort()
    void this.renewing.stop()
  }

  /** The latest is the likeliest to have a grant that still holds. */
  private get terms (): Terms {
    return [...this.users].at(-1) as Terms
  }

  private async write (): Promise<void> {
    const { grant, owner, signer } = this.terms
    const [key, openKey] = keysOfNames(owner)
    const { signal } = this.controller
    const { nameLifeMs: expiresInMs, mostWriteMs: timeoutMs } = DISCOVERY
    const options = { id: this.name, expiresInMs, timeoutMs, signer, signal }
    try {
      await this.store.publish(key, true, { ...options, grant })
    } catch (error) {
      if (openKey == null || !hasCode(error, 'ERR_NOT_AUTHORIZED')) throw error
      await this.store.publish(openKey, true, options)
    }
  }

  private onFailure (error: unknown): void {
    if (this.controller.signal.aborted) return
    // The heartbeats report such trouble already.
    if (mayPass(error) || hasCode(error, 'ERR_NOT_STARTED')) return this.renewing.soon(DISCOVERY.mostWriteMs)
    const message = `${this.name} can be found by name, but may be missing from lists of services: ${messageOf(error)}`
    this.terms.onError(new DrsError(error instanceof DrsError ? error.code : 'ERR_INTERNAL', message, { cause: error }))
  }
}
