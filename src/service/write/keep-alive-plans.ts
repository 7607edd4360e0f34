import * as dagCbor from '@ipld/dag-cbor'
import { KEEP_ALIVES, addressOf, pathOf } from '../../store/layout.js'
import type { Packed } from '../../record/bundle.js'
import type { Address } from '../../store/layout.js'
import type { Uses } from '../shared.js'

/** A row under `KEEP_ALIVES`. It holds the bundle, since the record itself may expire while the node is down. */
export interface Note {
  bundle: Packed
  due: number
  /** The life that was asked for: null for no end, and absent for the scheme's default. */
  life?: number | null
}

export interface Plan {
  readonly address: Address
  /** When to look at the slot next. A retry moves it, and the note keeps the time of the renewal itself. */
  due: number
}

const rowOf = (address: Address): string => KEEP_ALIVES + pathOf(address)

/** Which slots this node keeps alive, and when each is due. The plans are on disk too. */
export class KeepAlivePlans {
  private readonly byRow = new Map<string, Plan>()

  constructor (private readonly parts: Uses<'store'>) {}

  /** Each is due at once, since its slot may have been written while this node was down. */
  async load (): Promise<void> {
    for await (const [row] of this.parts.store.notes(KEEP_ALIVES)) {
      this.byRow.set(row, { address: addressOf(row), due: 0 })
    }
  }

  all (): Plan[] {
    return [...this.byRow.values()]
  }

  at (address: Address): Plan | undefined {
    return this.byRow.get(rowOf(address))
  }

  /** False once the slot has been written again. */
  isCurrent (plan: Plan): boolean {
    return this.at(plan.address) === plan
  }

  async noteOf ({ address }: Plan): Promise<Note> {
    return dagCbor.decode<Note>(await this.parts.store.getNote(rowOf(address)) ?? new Uint8Array())
  }

  async set (address: Address, { bundle, due, life }: Note): Promise<void> {
    this.byRow.set(rowOf(address), { address, due })
    const note = life === undefined ? { bundle, due } : { bundle, due, life }
    await this.parts.store.setNote(rowOf(address), dagCbor.encode(note))
  }

  async end (address: Address): Promise<void> {
    if (this.byRow.size === 0) return
    const row = rowOf(address)
    if (this.byRow.delete(row)) await this.parts.store.setNote(row, undefined)
  }
}
