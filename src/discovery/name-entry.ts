// A key is a hash, so keys cannot be listed. Each registrar therefore also enters its service's name under one key.
import { equalBytes } from '../common/bytes.js'
import { DISCOVERY } from '../common/defaults.js'
import { DrsError, hasCode, messageOf } from '../common/errors.js'
import { Routine } from '../common/tasks.js'
import { mayPass } from '../common/trouble.js'
import { keysOfNames } from './keys.js'
import type { RegisterOptions, WritableStore } from './interface.js'
import type { Clock } from '../common/clock.js'
import type { Packed } from '../record/bundle.js'

interface Terms extends Pick<RegisterOptions, 'grant' | 'owner' | 'signer'> {
  clock: Clock
  onError(error: Error): void
}

export interface Announcement {
  firstTry: Promise<void>
  /** Enters the name again if the signer's certificate is a new one. */
  carry(certificate: Packed | undefined): void
  end(): void
}

/** By store, and then by owner, name and signer. One process may register many instances of a service. */
const entries = new WeakMap<WritableStore, Map<string, NameEntry>>()

/** Keeps the name entered until `end` is called. It then lapses, and meanwhile a name with no instances is hidden. */
export function announceName (store: WritableStore, name: string, terms: Terms, certificate?: Packed): Announcement {
  const byPath = entries.get(store) ?? new Map<string, NameEntry>()
  entries.set(store, byPath)
  // With no owner, a list counts only the entries of the signers that it trusts.
  const signer = terms.owner == null ? terms.signer?.publicKey?.toString() : undefined
  const path = `${keysOfNames(terms.owner)[0]}/${name}/${signer ?? ''}`
  const entry = byPath.get(path) ?? new NameEntry(store, name, terms, certificate)
  byPath.set(path, entry)
  entry.users.add(terms)
  const end = (): void => {
    if (!entry.users.delete(terms) || entry.users.size > 0) return
    byPath.delete(path)
    entry.stop()
  }
  entry.carry(certificate)
  return { firstTry: entry.firstTry, carry: renewed => entry.carry(renewed), end }
}

class NameEntry {
  readonly users = new Set<Terms>()
  readonly firstTry: Promise<void>
  private readonly controller = new AbortController()
  private readonly renewing: Routine

  constructor (
    private readonly store: WritableStore,
    private readonly name: string,
    first: Terms,
    private certificate?: Packed
  ) {
    this.users.add(first)
    const onError = (error: unknown): void => this.onFailure(error)
    this.renewing = new Routine(first.clock, DISCOVERY.nameRenewalMs, async () => this.write(), onError)
    this.renewing.start()
    this.firstTry = this.write().catch(onError)
  }

  carry (certificate: Packed | undefined): void {
    if (certificate == null || (this.certificate != null && equalBytes(certificate, this.certificate))) return
    this.certificate = certificate
    this.renewing.soon()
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
    const value = this.certificate == null ? true : { certificate: this.certificate }
    try {
      await this.store.publish(key, value, { ...options, grant })
    } catch (error) {
      if (openKey == null || !hasCode(error, 'ERR_NOT_AUTHORIZED')) throw error
      await this.store.publish(openKey, value, options)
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
