import { DrsError } from '../../common/errors.js'
import { PageRead } from './page-read.js'
import type { OtherStores } from './other-stores.js'
import type { PageReadParts } from './page-read.js'
import type { Part } from './part.js'
import type { RequestOf } from '../../network/wire/requests.js'
import type { RecordKey } from '../../record/key.js'
import type { Slot } from '../../record/verified.js'
import type { Copy } from '../items.js'
import type { Operation } from '../operation.js'
import type { ReadRepair } from '../upkeep/read-repair.js'

export interface KeyReadParts extends PageReadParts {
  otherStores: OtherStores
  readRepair: ReadRepair
}

/** One read of a key, page by page. It merges what the replicas, this node and any further stores hold. */
export class KeyRead {
  isDone = false
  /** An empty page counts as one, so that replicas cannot drag a read out for ever. */
  slotsFound = 0
  private readonly request: RequestOf<'fetch'>
  private readonly isFiltered: boolean
  /** The last slot of the page before. Empty on the first. */
  private after: Slot = ''
  private ahead?: { after: Slot, page: PageRead }
  private consulted?: Promise<Copy[]>
  private wasAnswered = false

  constructor (
    private readonly parts: KeyReadParts,
    private readonly key: RecordKey,
    { slots, prefix = '', comparisons = [] }: Part,
    private readonly options: { readsAhead: boolean }
  ) {
    this.isFiltered = prefix !== '' || comparisons.length > 0
    this.request = {
      slots,
      prefix: prefix === '' ? undefined : prefix,
      where: comparisons.length === 0 ? undefined : comparisons
    }
  }

  async nextPage (operation: Operation): Promise<Copy[]> {
    const { otherStores, readRepair } = this.parts
    if (!otherStores.isEmpty) this.consulted ??= otherStores.consult(this.key, operation.signal)
    const page = await this.readPage(operation)
    const { last } = page
    const isInPage = ({ record: { slot } }: Copy): boolean => slot > this.after && (last == null || slot <= last)
    const winners = (): Copy[] => [...page.winners.values()].filter(isInPage)

    // A filtered page does not show what a replica lacks.
    if (!this.isFiltered) readRepair.mend(page, winners())
    for (const copy of await this.consulted ?? []) page.winners.add(copy)
    if (this.isFiltered) await page.confirm(winners().map(({ record }) => record.slot))
    this.checkAnswered(page, operation.signal)

    const copies = winners()
    operation.onProgress?.(new CustomEvent('drs:page', { detail: { records: copies.length } }) as never)
    this.slotsFound += Math.max(copies.length, 1)
    if (last == null) this.isDone = true
    else this.after = last
    return copies
  }

  private async readPage (operation: Operation): Promise<PageRead> {
    const page = this.ahead?.after === this.after ? this.ahead.page : this.pageAfter(this.after, operation)
    this.ahead = undefined
    const likelyLast = await page.gather()
    if (this.options.readsAhead && likelyLast != null) {
      // The replicas fetch the next page while this one is verified. If that fails, its own turn will say so.
      const next = this.pageAfter(likelyLast, operation)
      next.gather().catch(() => {})
      this.ahead = { after: likelyLast, page: next }
    }
    return page.run()
  }

  private pageAfter (after: Slot, operation: Operation): PageRead {
    return new PageRead(this.parts, this.key, after === '' ? this.request : { ...this.request, after }, operation)
  }

  private checkAnswered ({ isAnswered, isInDoubt, winners }: PageRead, signal: AbortSignal): void {
    // What this node holds can stand in for the whole answer, but not for the rest of one.
    const standsIn = this.after === '' ? winners.size > 0 : !this.wasAnswered && !signal.aborted
    if (isInDoubt || (!isAnswered && !standsIn)) {
      const fault = `The key's replicas did not answer${signal.aborted ? ' before the deadline' : ''}`
      throw new DrsError('ERR_UNREACHABLE', `${fault}; check this node's peers and its network, then try again`)
    }
    this.wasAnswered ||= isAnswered
  }
}
