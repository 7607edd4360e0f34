import * as dagCbor from '@ipld/dag-cbor'
import { Agenda } from '../../common/agenda.js'
import { RECORDS } from '../../common/defaults.js'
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
  /** Its time to live, if it has one. */
  ttl?: number
}

export interface Plan {
  readonly address: Address
  /** When the record is to be signed again. */
  readonly due: number
  /** The record's life. The shorter it is, the less a renewal can wait. */
  readonly lifeMs: number
  /** Until the note is on disk, which may be full. */
  unsaved?: Note
  /** The record is a renewal that no majority of the owners is known to have. */
  isUnconfirmed?: boolean
  /** It is to be renewed now, whatever `due` says. */
  isHurried?: boolean
}

type Times = Pick<Note, 'due' | 'life' | 'ttl'>

const rowOf = (address: Address): string => KEEP_ALIVES + pathOf(address)

/** A damaged note is due at once, so that its renewal reports it. */
function timesIn (note: Uint8Array): Times {
  try {
    const { due, life, ttl } = dagCbor.decode<Note>(note)
    return { due: Number(due) || 0, life, ttl }
  } catch {
    return { due: 0 }
  }
}

/** Which slots this node keeps alive, and when each is due. The plans are on disk too. */
export class KeepAlivePlans {
  private readonly byRow = new Map<string, Plan>()
  private readonly agenda = new Agenda<string>()

  constructor (private readonly parts: Uses<'store'>) {}

  get nextAt (): number {
    return this.agenda.nextAt
  }

  async load (): Promise<void> {
    for await (const [row, bytes] of this.parts.store.notes(KEEP_ALIVES)) this.enter(addressOf(row), timesIn(bytes))
  }

  /** They are off the agenda until `lookAt` puts them back. */
  takeDue (now: number): Plan[] {
    return this.agenda.takeDue(now).map(row => this.byRow.get(row) as Plan)
  }

  lookAt (plan: Plan, time: number): void {
    if (this.isCurrent(plan)) this.agenda.set(rowOf(plan.address), time)
  }

  /** One that is being renewed stays off the agenda. */
  hurry (plan: Plan): void {
    plan.isHurried = true
    if (this.agenda.has(rowOf(plan.address))) this.lookAt(plan, 0)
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

  async noteOf ({ address, unsaved }: Plan): Promise<Note> {
    return unsaved ?? dagCbor.decode<Note>(await this.parts.store.getNote(rowOf(address)) ?? new Uint8Array())
  }

  async set (address: Address, note: Note): Promise<void> {
    const plan = this.enter(address, note)
    plan.unsaved = note
    const fields = Object.entries(note).filter(([, value]) => value !== undefined)
    await this.parts.store.setNote(rowOf(address), dagCbor.encode(Object.fromEntries(fields)))
    plan.unsaved = undefined
  }

  async end (address: Address): Promise<void> {
    if (this.byRow.size === 0) return
    const row = rowOf(address)
    this.agenda.delete(row)
    if (this.byRow.delete(row)) await this.parts.store.setNote(row, undefined)
  }

  private enter (address: Address, { due, life, ttl = Infinity }: Times): Plan {
    const plan = { address, due, lifeMs: Math.min(ttl, life ?? RECORDS.defaultLifeMs) }
    this.byRow.set(rowOf(address), plan)
    this.agenda.set(rowOf(address), due)
    return plan
  }
}
