import { byId, fingerprintOf } from './instance.js'
import type { Instance } from './interface.js'
import type { DrsRecord } from '../record/result.js'

export interface Entry {
  instance: Instance
  fingerprint: string
  /** In ms since the epoch, as of its last heartbeat. */
  expiresAt: number
}

/** Under an owner, delegates share the slot of an id. Elsewhere each signer has its own. */
export function slotNameOf ({ id, owner, signer }: DrsRecord): string {
  return owner == null ? `${signer.toString()}/${id}` : id
}

export const endOf = ({ expires }: DrsRecord): number => expires?.getTime() ?? Infinity

export function entryOf (instance: Instance, record: DrsRecord): Entry {
  return { instance, fingerprint: fingerprintOf(instance), expiresAt: endOf(record) }
}

/** The instances in a view, by slot. It tells a real change from a heartbeat. */
export class Roll {
  private readonly entries = new Map<string, Entry>()
  private sorted?: { entries: Entry[], instances: readonly Instance[] }

  constructor (private readonly onChange: () => void) {}

  /** In order of id. */
  get all (): readonly Entry[] {
    return this.sort().entries
  }

  get instances (): readonly Instance[] {
    return this.sort().instances
  }

  get (slot: string): Entry | undefined {
    return this.entries.get(slot)
  }

  set (slot: string, entry: Entry | undefined): void {
    const before = this.entries.get(slot)
    if (before?.fingerprint === entry?.fingerprint) {
      if (before != null && entry != null) before.expiresAt = entry.expiresAt
      return
    }
    if (entry == null) this.entries.delete(slot)
    else this.entries.set(slot, entry)
    this.sorted = undefined
    this.onChange()
  }

  replaceAll (entries: Map<string, Entry>): void {
    for (const slot of new Set([...this.entries.keys(), ...entries.keys()])) this.set(slot, entries.get(slot))
  }

  dropExpired (now: number): void {
    for (const [slot, { expiresAt }] of this.entries) {
      if (expiresAt <= now) this.set(slot, undefined)
    }
  }

  private sort (): NonNullable<Roll['sorted']> {
    if (this.sorted == null) {
      const entries = [...this.entries.values()].sort((a, b) => byId(a.instance, b.instance))
      this.sorted = { entries, instances: Object.freeze(entries.map(({ instance }) => instance)) }
    }
    return this.sorted
  }
}
