import { STORE } from '../../common/defaults.js'
import { idHalfOf } from '../../record/verified.js'
import { countBefore, isOccupied } from '../../store/live-index.js'
import type { RequestOf } from '../../network/wire/requests.js'
import type { Slot } from '../../record/verified.js'
import type { Entry } from '../../store/layout.js'
import type { EntryPage, LocalStore } from '../../store/local-store.js'

/** The entries of one key that a fetch has to look at, found at a cost that follows how many they are. */
export class Candidates {
  /** Whether tombstones or markers may have been left out. */
  isPartial = false
  /** How the slots end, if one id is asked for. */
  private readonly idHalf?: string
  private readonly maxDead: number

  constructor (
    private readonly store: LocalStore,
    private readonly position: string,
    private readonly request: RequestOf<'fetch'>
  ) {
    const { prefix, where, dead = Infinity } = request
    const id = where?.find(({ field, op, value }) => field === 'id' && op === '=' && typeof value === 'string')?.value
    this.idHalf = id == null ? undefined : idHalfOf(id as string)
    this.maxDead = prefix == null && where == null ? dead : 0
  }

  async* pages (): AsyncGenerator<Entry[]> {
    for (let after: Slot | undefined = ''; after != null;) {
      const { entries, last }: EntryPage = await this.after(after)
      yield entries
      after = last
    }
  }

  async after (slot: Slot): Promise<EntryPage> {
    const { maxDead, position, request, store } = this
    if (request.slots != null) {
      const named = [...new Set(request.slots)].filter(other => other > slot).sort()
      return { entries: await store.entriesAt(position, named) }
    }
    if (maxDead === Infinity) return store.pageOf(position, slot)

    const glance = await store.glanceAt(position)
    if (Array.isArray(glance)) return this.without({ entries: glance.filter(entry => entry.slot > slot) }, maxDead)
    if (glance.count <= STORE.unindexedSlots) return this.without(await store.scan(position, slot), maxDead)
    const occupied = await store.live.slotsOf(position)
    const dead = glance.count - occupied.length
    const omitsDead = dead > maxDead
    this.isPartial ||= omitsDead
    // A scan costs less for each entry than the index does.
    if (this.idHalf != null || (omitsDead && dead > occupied.length / 2)) return this.listed(occupied, slot)
    return this.without(await store.scan(position, slot), omitsDead ? 0 : Infinity)
  }

  private without (page: EntryPage, maxDead: number): EntryPage {
    const entries = page.entries.filter(isOccupied)
    const omitsDead = page.entries.length - entries.length > maxDead
    this.isPartial ||= omitsDead
    const kept = omitsDead ? entries : page.entries
    return { entries: kept.filter(({ slot }) => slot.endsWith(this.idHalf ?? '')), last: page.last }
  }

  private async listed (occupied: readonly Slot[], after: Slot): Promise<EntryPage> {
    const slots: Slot[] = []
    let index = countBefore(occupied, `${after}!`)
    for (; index < occupied.length && slots.length < STORE.scanPageEntries; index++) {
      if (occupied[index].endsWith(this.idHalf ?? '')) slots.push(occupied[index])
    }
    const last = index < occupied.length ? slots.at(-1) : undefined
    return { entries: await this.store.entriesAt(this.position, slots), last }
  }
}
